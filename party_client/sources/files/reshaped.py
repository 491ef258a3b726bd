"""A file of rows under --columns, --ignore-columns or --normalize names."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from party_client.sources.additions import Additions
from party_client.sources.base import Description
from party_client.sources.edits import Edits
from party_client.sources.files.base import FileSource
from party_client.sources.rows.selection import Selection
from party_client.sources.rows.shape import Shape, Shaped
from setrelay.algebra.items import Items


class Reshaped:
    """A file source whose rows are sent with fewer columns, or with normalized column names."""

    def __init__(self, source: FileSource, selection: Selection) -> None:
        self._source, self._shape, self.name = source, Shape(selection), source.name
        # These do not depend on the columns.
        self.identity, self.reserve = source.identity, source.reserve
        self.is_as_read, self.prepare_export = source.is_as_read, source.prepare_export
        self.fingerprints = source.fingerprints

    def describe(self) -> Description:
        own, selection = self._source.describe(), self._shape.selection
        columns = own.columns and [selection.name(n) for n in own.columns if selection.reads(n)]
        return replace(own, columns=columns)

    def read(self) -> Iterator[Items]:
        for batch in self._source.read():
            yield self._shape.all_outward(batch)
        if self._source.columns is not None:
            self._shape.selection.check(self.name, self._source.columns)
            self._shape.learn(self._source.columns)

    def add(self, additions: Additions) -> None:
        self._source.add(self._shaped(additions))

    def repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        return self._source.repair(self._shaped(additions), edits.of(self._shape))

    def export(self, items: Sequence[bytes], output: Path) -> None:
        columns = self._source.columns
        self._source.export([self._shape.inward(item, columns, "") for item in items], output)

    def _shaped(self, additions: Additions) -> Shaped:
        return Shaped(additions, self._shape, self._source.columns, additions.key, "")
