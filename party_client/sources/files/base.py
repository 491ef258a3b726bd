"""The base class of file sources: what every text format has in common."""

import contextlib
import copy
import hashlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Self

from party_client.observer import Warn
from party_client.sources.additions import Additions
from party_client.sources.base import Description
from party_client.sources.edits import Edits
from party_client.sources.files import append
from party_client.sources.files.comments import SAME_COMMENTS
from party_client.sources.files.text import TextFile
from party_client.sources.files.writer import FileWriter
from party_client.sources.run_lock import run_lock
from party_client.sources.state import companions
from party_client.sources.undo_record import RunChanges
from party_client.sources.waiting import PATIENCE_SECONDS, Busy, retrying
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices
from setrelay.errors import InputError
from setrelay.text import printable


class FileSource(ABC):
    """A source in a text file. Each format is a subclass that parses and formats the lines."""

    # During `read`: the line numbers of the items at these positions in the latest batch.
    lines_at: Callable[[Indices], list[range]]
    columns: Sequence[str] | None = None

    def __init__(
        self,
        file: TextFile,
        warn: Warn,
        timeout: float = PATIENCE_SECONDS,
        comment: str | None = None,
    ) -> None:
        self.file, self.name, self.comment = file, file.name, comment
        self.settings: dict[str, str] = {}
        self._warn, self._timeout = warn, timeout
        self._patience = min(timeout, PATIENCE_SECONDS)  # how long to wait for other programs
        self._has_begun = False

    @abstractmethod
    def parse(self, blocks: Iterable[bytes]) -> Iterator[Items]:
        """Parse a whole file, given in blocks of whole lines, and learn its style."""

    def parse_more(self, blocks: Iterable[bytes]) -> Iterator[Items]:
        """Parse lines that were appended after `parse`."""
        return self.parse(blocks)

    @abstractmethod
    def lines_for(self, items: Sequence[bytes]) -> Sequence[bytes]:
        """Format items as lines, without line ends. Raises if one would not read back the same."""

    def updated_line(self, text: bytes, old: bytes, new: bytes) -> bytes | None:
        """After `lines_for`: a row's `text` changed only where its item does, if the format can."""
        return None

    def note_written(self, items: Sequence[bytes]) -> None:  # noqa: B027
        """Called after a write, so that a format can warn about how it wrote the items."""

    @contextlib.contextmanager
    def reserve(self, role: str) -> Iterator[None]:
        self.file.check_appendable()
        places = companions(self.file.path, "lock")
        with run_lock(places, self.name, role, self._timeout, self._warn):
            with self.file.errors("open"):
                retrying(lambda: append.recover(self.file.path), self._patience)
            yield

    def read(self) -> Iterator[Items]:
        return self.read_locked(None)

    def describe(self) -> Description:
        if not self._has_begun:
            next(self.read(), None)
        return Description(self.settings, self.columns, share_read=self.file.share_read)

    def prepare_export(self) -> None:
        self.file.keep_text()

    def export(self, items: Sequence[bytes], output: Path) -> None:
        lines = self.lines_for(items)
        if hidden := self.like_comments(items, lines):
            raise InputError(
                f"another party's item '{printable(hidden[0], 60)}' would be a comment in {output}",
                f"Nothing was written. Give {SAME_COMMENTS}.",
            )
        self.file.copy(self.file.text.newline.join([*lines, b""]), output)
        self.note_written(items)

    def add(self, additions: Additions) -> None:
        self._writer().add(additions, None)

    def repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        return self._writer().repair(additions, edits)

    def restore(self, run: RunChanges) -> bool:
        return self._writer().restore(run)

    def is_as_left(self, run: RunChanges) -> bool:
        with self.file.errors("read"), self.file.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest() == run.checksum

    def is_as_read(self, whole_lines: bool) -> bool:
        return self.file.is_as_read(whole_lines)

    def identity(self) -> str:
        return str(self.file.path.resolve())

    def fingerprints(self) -> dict[str, str]:
        return {found: self.name} if (found := self.file.fingerprint()) else {}

    def reader_of(self, path: Path) -> Self:
        """A source like this one, for a draft of its file. It gives no warnings."""
        reader = copy.copy(self)
        reader.file, reader._warn = self.file.with_path(path), lambda _: None
        return reader

    def read_locked(self, lock: int | None) -> Iterator[Items]:
        """All items. `lock` is the open file, if the caller has locked it."""
        self._has_begun = True
        try:
            yield from self.parse(self.file.read(lock))
        except InputError as error:
            self.file.forget()
            if isinstance(error, Busy) or not self.file.is_being_written():
                raise
            hint = f"Another program is writing it. If the error remains afterwards: {error.hint}"
            raise Busy(error.cause, hint) from None

    def like_comments(self, items: Sequence[bytes], lines: Sequence[bytes]) -> list[bytes]:
        if not self.comment:
            return []
        prefix = self.comment.encode()
        return [item for item, line in zip(items, lines, strict=True) if line.startswith(prefix)]

    def _writer(self) -> FileWriter:
        return FileWriter(self, self._warn, self._patience)
