"""The base class of file sources: it changes a file safely while other programs use it."""

import contextlib
import copy
import hashlib
import os
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from pathlib import Path

from party_client.observer import Warn
from party_client.sources.additions import Additions
from party_client.sources.base import Description
from party_client.sources.edits import Edits, Keeper
from party_client.sources.files import append, locking
from party_client.sources.files.line_edits import NO_ITEMS, LineChanges, LineEditor, with_items
from party_client.sources.files.rewriting import Rewriter, recording, restore
from party_client.sources.files.text import TextFile
from party_client.sources.run_lock import run_lock
from party_client.sources.state import companions
from party_client.sources.undo_record import Change, RunChanges
from party_client.sources.waiting import PATIENCE_SECONDS, Busy, retrying
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices
from setrelay.errors import InputError
from setrelay.text import counted, printable

# A writer that never pauses must not keep us reading for ever.
_MAX_CATCH_UPS = 100
_SAME_COMMENTS = "the same --comments on every party"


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
        return self._read(None)

    def describe(self) -> Description:
        if not self._has_begun:
            next(self.read(), None)
        return Description(self.settings, self.columns, share_read=self.file.share_read)

    def prepare_export(self) -> None:
        self.file.keep_text()

    def export(self, items: Sequence[bytes], output: Path) -> None:
        lines = self.lines_for(items)
        if hidden := self._like_comments(items, lines):
            raise InputError(
                f"another party's item '{printable(hidden[0], 60)}' would be a comment in {output}",
                f"Nothing was written. Give {_SAME_COMMENTS}.",
            )
        self.file.copy(self.file.text.newline.join([*lines, b""]), output)
        self.note_written(items)

    def add(self, additions: Additions, keep: Keeper | None = None) -> None:
        agreed = dict(self.settings)
        if additions.items:
            with self.file.errors("write"):
                retrying(lambda: self._try_to_add(additions, agreed, keep), self._patience)
            self.note_written(additions.items)

    def repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        agreed = dict(self.settings)
        if not (edits.successors or edits.counts):
            self.add(additions, edits.keep)
            return Counter()
        with self.file.errors("write"):
            return retrying(lambda: self._try_to_repair(additions, edits, agreed), self._patience)

    def restore(self, run: RunChanges) -> bool:
        def attempt() -> bool:
            with self._locked() as lock:
                return restore(self.file, lock, run, self._patience)

        with self.file.errors("write"):
            return retrying(attempt, self._patience)

    def is_as_left(self, run: RunChanges) -> bool:
        with self.file.errors("read"), self.file.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest() == run.checksum

    def is_as_read(self, whole_lines: bool) -> bool:
        return self.file.is_as_read(whole_lines)

    def identity(self) -> str:
        return str(self.file.path.resolve())

    def fingerprints(self) -> dict[str, str]:
        return {found: self.name} if (found := self.file.fingerprint()) else {}

    def _read(self, lock: int | None) -> Iterator[Items]:
        self._has_begun = True
        try:
            yield from self.parse(self.file.read(lock))
        except InputError as error:
            self.file.forget()
            if isinstance(error, Busy) or not self.file.is_being_written():
                raise
            hint = f"Another program is writing it. If the error remains afterwards: {error.hint}"
            raise Busy(error.cause, hint) from None

    @contextlib.contextmanager
    def _locked(self) -> Iterator[int]:
        try:
            with locking.locked(self.file.path) as lock:
                yield lock
        except FileNotFoundError:
            # An editor may be between two renames.
            raise Busy(
                f"{self.name} was moved or removed during the round",
                "Nothing was written. Put it back, or create an empty file, and run again.",
            ) from None

    def _check_columns(self, agreed: dict[str, str]) -> None:
        if self.settings != agreed:
            raise InputError(
                f"the columns of {self.name} changed during the round",
                "Nothing was written. Run again when all parties have the same.",
            )

    def _try_to_add(
        self, additions: Additions, agreed: dict[str, str], keep: Keeper | None
    ) -> None:
        """Under the lock, read what has changed since the file was read, and then append."""
        with self._locked() as lock:
            if self.file.has_only_grown(lock, thorough=True):
                self._read_appended(lock, additions)
            else:
                for batch in self._read(lock):
                    additions.notice(batch)
            self._check_columns(agreed)
            if lines := self._lines_to_add(additions):
                changes = [Change(None, None, item) for item in additions.items] if keep else []
                self._append(lock, additions, lines, changes, keep)

    def _try_to_repair(
        self, additions: Additions, edits: Edits, agreed: dict[str, str]
    ) -> Counter[bytes]:
        """Under the lock, read the file again, and then rewrite it or append to it."""
        with self._locked() as lock:
            if edits.successors:
                locking.refuse_writers(lock, self.name)
            editor = LineEditor(edits, self.name)
            for batch in self._read(lock):
                additions.notice(editor.take(batch, self.lines_at))
            self._check_columns(agreed)
            self.file.refuse_unfinished_line()
            self._lines_to_add(additions)
            planned = editor.finish(additions.items)
            lines = self.lines_for(planned.written)
            if planned.places:
                self._rewrite(lock, additions, lines, planned, edits.keep)
            elif lines:
                self._append(lock, additions, lines, planned.changes, edits.keep)
            self.note_written(planned.written)
            return planned.met

    def _append(
        self,
        lock: int,
        additions: Additions,
        lines: Sequence[bytes],
        changes: Sequence[Change],
        keep: Keeper | None,
    ) -> None:
        def recorded(payload: bytes) -> contextlib.AbstractContextManager[None]:
            if keep is None:
                return contextlib.nullcontext()
            rewriter = Rewriter(self.file, lock)
            run = RunChanges(changes, rewriter.checksum(payload), [rewriter.unappend(lines)])
            return recording(self.file, lock, keep(run))

        multiline = self.columns is not None and any(b"\n" in line for line in lines)
        text = self.file.text.newline.join([*lines, b""])
        self.file.append(lock, text, multiline, lambda: self._catch_up(lock, additions), recorded)

    def _rewrite(
        self,
        lock: int,
        additions: Additions,
        lines: Sequence[bytes],
        planned: LineChanges,
        keep: Keeper,
    ) -> None:
        """Write and check a draft, and put it in place."""

        def catch_up() -> None:
            if not self.file.has_only_grown(lock, thorough=True):
                raise locking.rewritten(self.file.path)
            self._catch_up(lock, additions)

        locking.refuse_writers(lock, self.name)
        rewriter, rest = Rewriter(self.file, lock), iter(lines)
        edited = list(zip(planned.places, planned.changes, strict=False))
        texts = [(place, next(rest) if change.new else b"") for place, change in edited]
        splices = rewriter.splices(texts, list(rest))
        updates = {i: (c.old, c.new) for i, (_, c) in enumerate(edited) if c.old and c.new}
        for i, text in zip(updates, rewriter.texts([splices[i] for i in updates]), strict=True):
            if line := self.updated_line(text, *updates[i]):
                splices[i] = splices[i]._replace(text=rewriter.encoded(line))
        with rewriter.draft(splices) as (draft, checksum, reverse):
            self._check_draft(draft, planned.digest, lock)
            with recording(self.file, lock, keep(RunChanges(planned.changes, checksum, reverse))):
                rewriter.put_in_place(draft, catch_up, self._patience)

    def _check_draft(self, draft: Path, expected: bytes, lock: int) -> None:
        """Read the draft back: with rows removed, another CSV layout may be detected."""
        reader, why = copy.copy(self), "its items would not be the planned ones"
        reader.file, reader._warn = self.file.with_path(draft), lambda _: None
        try:
            digest = reduce(with_items, reader.parse(reader.file.read()), NO_ITEMS)
            if (digest, reader.settings) == (expected, self.settings):
                return
        except InputError as error:
            why = error.cause
        if not self.file.has_only_grown(lock, thorough=True):
            raise locking.rewritten(self.file.path)
        raise InputError(
            f"once repaired, {self.name} would not read back: {why}",
            "Nothing was written. For a CSV file, give --header, --delimiter and --quote.",
        )

    def _lines_to_add(self, additions: Additions) -> Sequence[bytes]:
        """The lines to append. Any that look like comments are left out: reading skips them."""
        lines = self.lines_for(additions.items)
        if not (hidden := self._like_comments(additions.items, lines)):
            return lines
        additions.leave_out(set(hidden))
        self._warn(
            f"held back {counted(len(hidden), 'item')} that would be read as a comment in "
            f"{self.name}, such as '{printable(hidden[0], 60)}'; give {_SAME_COMMENTS}"
        )
        return self.lines_for(additions.items)

    def _like_comments(self, items: Sequence[bytes], lines: Sequence[bytes]) -> list[bytes]:
        if not self.comment:
            return []
        prefix = self.comment.encode()
        return [item for item, line in zip(items, lines, strict=True) if line.startswith(prefix)]

    def _catch_up(self, lock: int, additions: Additions) -> None:
        """Read what was just appended. Raises Busy if that changes what to write."""
        items, size = additions.items, -1
        for _ in range(_MAX_CATCH_UPS):
            if size == (size := os.fstat(lock).st_size):
                return
            if not self.file.has_only_grown(lock, thorough=False):
                raise locking.rewritten(self.file.path)
            self._read_appended(lock, additions)
            if additions.items is not items:
                raise locking.rewritten(self.file.path)

    def _read_appended(self, lock: int, additions: Additions) -> None:
        try:
            for batch in self.parse_more(self.file.read_on(lock)):
                additions.notice(batch)
        except InputError as error:
            # Retry from the start: the lines may parse then, or the error gets its line number.
            self.file.forget()
            raise Busy(error.cause, error.hint) from None
