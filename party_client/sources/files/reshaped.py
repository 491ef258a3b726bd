"""A file of rows under --columns, --ignore-columns or --normalize names."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from party_client.sources.additions import Additions
from party_client.sources.base import Source
from party_client.sources.edits import Edits
from party_client.sources.rows.selection import Selection
from party_client.sources.rows.shape import Shape, Shaped
from setrelay.algebra.items import Items


class Reshaped:
    def __init__(self, source: Source, selection: Selection) -> None:
        self._source, self._shape = source, Shape(selection)
        self.name, self.key, self.table_keys = source.name, source.key, source.table_keys

    @property
    def settings(self) -> Mapping[str, str]:
        return self._source.settings

    @property
    def columns(self) -> Sequence[str] | None:
        own, selection = self._source.columns, self._shape.selection
        return own and [selection.name(each) for each in own if selection.reads(each)]

    @property
    def share_read(self) -> float | None:
        return self._source.share_read

    def reserve(self, role: str) -> AbstractContextManager[None]:
        return self._source.reserve(role)

    def read(self) -> Iterator[Items]:
        for batch in self._source.read():
            yield self._shape.all_outward(batch)
        if self._source.columns is not None:
            self._shape.selection.check(self.name, self._source.columns)
            self._shape.learn(self._source.columns)

    def spellings(self, items: Iterable[bytes]) -> Mapping[bytes, bytes]:
        return {}

    def add(self, additions: Additions) -> None:
        self._source.add(self._shaped(additions))

    def repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        return self._source.repair(self._shaped(additions), edits.of(self._shape))

    def is_as_read(self, whole_lines: bool) -> bool:
        return self._source.is_as_read(whole_lines)

    def identity(self) -> str:
        return self._source.identity()

    def prepare_export(self) -> None:
        self._source.prepare_export()

    def export(self, items: Sequence[bytes], output: Path) -> None:
        columns = self._source.columns
        self._source.export([self._shape.inward(item, columns, "") for item in items], output)

    def note_conflicts(self, keys: Sequence[bytes], writing: bool) -> None:
        """Nothing is known to refer to a file's rows."""

    def _shaped(self, additions: Additions) -> Shaped:
        return Shaped(additions, self._shape, self._source.columns, additions.key, "")
