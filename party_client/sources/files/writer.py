"""Changes a file source safely, while other programs use the file."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING

from party_client.observer import Warn
from party_client.sources.additions import Additions
from party_client.sources.edits import Edits, Keeper
from party_client.sources.files import locking
from party_client.sources.files.comments import SAME_COMMENTS
from party_client.sources.files.line_edits import NO_ITEMS, LineChanges, LineEditor, with_items
from party_client.sources.files.rewriting import Rewriter, recording, restore
from party_client.sources.undo_record import Change, RunChanges
from party_client.sources.waiting import Busy, retrying
from setrelay.errors import InputError
from setrelay.text import counted, printable

if TYPE_CHECKING:
    from party_client.sources.files.base import FileSource

# A writer that never pauses must not keep us reading for ever.
_MAX_CATCH_UPS = 100


class FileWriter:
    """The writing half of a file source. It waits for other programs for `patience` seconds."""

    def __init__(self, source: "FileSource", warn: Warn, patience: float) -> None:
        self._source, self._file, self._name = source, source.file, source.name
        self._warn, self._patience = warn, patience
        self._agreed = dict(source.settings)

    def add(self, additions: Additions, keep: Keeper | None) -> None:
        if additions.items:
            with self._file.errors("write"):
                retrying(lambda: self._try_to_add(additions, keep), self._patience)
            self._source.note_written(additions.items)

    def repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        if not (edits.successors or edits.counts):
            self.add(additions, edits.keep)
            return Counter()
        with self._file.errors("write"):
            return retrying(lambda: self._try_to_repair(additions, edits), self._patience)

    def restore(self, run: RunChanges) -> bool:
        def attempt() -> bool:
            with self._locked() as lock:
                return restore(self._file, lock, run, self._patience)

        with self._file.errors("write"):
            return retrying(attempt, self._patience)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[int]:
        try:
            with locking.locked(self._file.path) as lock:
                yield lock
        except FileNotFoundError:
            # An editor may be between two renames.
            raise Busy(
                f"{self._name} was moved or removed during the round",
                "Nothing was written. Put it back, or create an empty file, and run again.",
            ) from None

    def _check_columns(self) -> None:
        if self._source.settings != self._agreed:
            raise InputError(
                f"the columns of {self._name} changed during the round",
                "Nothing was written. Run again when all parties have the same.",
            )

    def _try_to_add(self, additions: Additions, keep: Keeper | None) -> None:
        """Under the lock, read what has changed since the file was read, and then append."""
        with self._locked() as lock:
            if self._file.has_only_grown(lock, thorough=True):
                self._read_appended(lock, additions)
            else:
                for batch in self._source.read_locked(lock):
                    additions.notice(batch)
            self._check_columns()
            if lines := self._lines_to_add(additions):
                changes = [Change(None, None, item) for item in additions.items] if keep else []
                self._append(lock, additions, lines, changes, keep)

    def _try_to_repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        """Under the lock, read the file again, and then rewrite it or append to it."""
        with self._locked() as lock:
            if edits.successors:
                locking.refuse_writers(lock, self._name)
            editor = LineEditor(edits, self._name)
            for batch in self._source.read_locked(lock):
                additions.notice(editor.take(batch, self._source.lines_at))
            self._check_columns()
            self._file.refuse_unfinished_line()
            self._lines_to_add(additions)
            planned = editor.finish(additions.items)
            lines = self._source.lines_for(planned.written)
            if planned.places:
                self._rewrite(lock, additions, lines, planned, edits.keep)
            elif lines:
                self._append(lock, additions, lines, planned.changes, edits.keep)
            self._source.note_written(planned.written)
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
            rewriter = Rewriter(self._file, lock)
            run = RunChanges(changes, rewriter.checksum(payload), [rewriter.unappend(lines)])
            return recording(self._file, lock, keep(run))

        multiline = self._source.columns is not None and any(b"\n" in line for line in lines)
        text = self._file.text.newline.join([*lines, b""])
        self._file.append(lock, text, multiline, lambda: self._catch_up(lock, additions), recorded)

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
            if not self._file.has_only_grown(lock, thorough=True):
                raise locking.rewritten(self._file.path)
            self._catch_up(lock, additions)

        locking.refuse_writers(lock, self._name)
        rewriter, rest = Rewriter(self._file, lock), iter(lines)
        edited = list(zip(planned.places, planned.changes, strict=False))
        texts = [(place, next(rest) if change.new else b"") for place, change in edited]
        splices = rewriter.splices(texts, list(rest))
        updates = {i: (c.old, c.new) for i, (_, c) in enumerate(edited) if c.old and c.new}
        for i, text in zip(updates, rewriter.texts([splices[i] for i in updates]), strict=True):
            if line := self._source.updated_line(text, *updates[i]):
                splices[i] = splices[i]._replace(text=rewriter.encoded(line))
        with rewriter.draft(splices) as (draft, checksum, reverse):
            self._check_draft(draft, planned.digest, lock)
            with recording(self._file, lock, keep(RunChanges(planned.changes, checksum, reverse))):
                rewriter.put_in_place(draft, catch_up, self._patience)

    def _check_draft(self, draft: Path, expected: bytes, lock: int) -> None:
        """Read the draft back: with rows removed, another CSV layout may be detected."""
        reader, why = self._source.reader_of(draft), "its items would not be the planned ones"
        try:
            digest = reduce(with_items, reader.parse(reader.file.read()), NO_ITEMS)
            if (digest, reader.settings) == (expected, self._source.settings):
                return
        except InputError as error:
            why = error.cause
        if not self._file.has_only_grown(lock, thorough=True):
            raise locking.rewritten(self._file.path)
        raise InputError(
            f"once repaired, {self._name} would not read back: {why}",
            "Nothing was written. For a CSV file, give --header, --delimiter and --quote.",
        )

    def _lines_to_add(self, additions: Additions) -> Sequence[bytes]:
        """The lines to append. Any that look like comments are left out: reading skips them."""
        lines = self._source.lines_for(additions.items)
        if not (hidden := self._source.like_comments(additions.items, lines)):
            return lines
        additions.leave_out(set(hidden))
        self._warn(
            f"held back {counted(len(hidden), 'item')} that would be read as a comment in "
            f"{self._name}, such as '{printable(hidden[0], 60)}'; give {SAME_COMMENTS}"
        )
        return self._source.lines_for(additions.items)

    def _catch_up(self, lock: int, additions: Additions) -> None:
        """Read what was just appended. Raises Busy if that changes what to write."""
        items, size = additions.items, -1
        for _ in range(_MAX_CATCH_UPS):
            if size == (size := os.fstat(lock).st_size):
                return
            if not self._file.has_only_grown(lock, thorough=False):
                raise locking.rewritten(self._file.path)
            self._read_appended(lock, additions)
            if additions.items is not items:
                raise locking.rewritten(self._file.path)

    def _read_appended(self, lock: int, additions: Additions) -> None:
        try:
            for batch in self._source.parse_more(self._file.read_on(lock)):
                additions.notice(batch)
        except InputError as error:
            # Retry from the start: the lines may parse then, or the error gets its line number.
            self._file.forget()
            raise Busy(error.cause, error.hint) from None
