"""What a run removed, overwrote and added, kept so that it can be undone."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from party_client.options import SourceOptions
from party_client.sources import records
from party_client.sources.state import state_file
from party_client.sources.waiting import Busy
from setrelay.errors import InputError

MAX_RUNS = 100
MAX_DAYS = 30
_MAGIC, _VERSION = b"SRUN", 1
_OPTIONS_KEPT = (
    *("encoding", "format_", "comments", "header", "delimiter", "quote", "formulas"),
    *("key", "normalize"),
)


class NotWritten(InputError):
    """The error for a write that is known to have changed nothing, and so needs no record."""


class Change(NamedTuple):
    """One added, removed or updated copy of an item. `spelling` is how a table stored the old one.

    `others` is how many copies of the removed or added item, whole, the run left alone.
    """

    table: str | None
    old: bytes | None
    new: bytes | None
    spelling: bytes | None = None
    others: int = 0


class Splice(NamedTuple):
    """A replacement of the bytes from `start` to `stop` by `text`."""

    start: int
    stop: int
    text: bytes


@dataclass(frozen=True)
class RunChanges:
    """What one run changed. `splices` restore a file exactly, if it still has the `checksum`."""

    changes: Sequence[Change]
    checksum: bytes | None = None
    splices: Sequence[Splice] = ()


@dataclass(frozen=True)
class UndoRecord:
    """A stored run. `reading` has the options with which the source was read."""

    path: Path
    at: float
    reading: SourceOptions
    run: RunChanges

    def close(self, is_whole: bool) -> Path:
        """Delete the record, or set it aside if the run was only partly undone."""
        aside = self.path.with_suffix(".left")
        self.path.unlink() if is_whole else self.path.rename(aside)
        return aside


class UndoRecords:
    """The undo records of one file or database. Their names count up, whatever the clock does."""

    def __init__(self, identity: str, state: Path | None) -> None:
        self._folder = state_file(identity, "undo", state)

    @contextlib.contextmanager
    def keeping(self, reading: SourceOptions, run: RunChanges) -> Iterator[None]:
        """Save a record for the block. It stays after an error, if the write may be done."""
        earlier = self._paths()
        number = max([time.time_ns(), *(int(path.stem) + 1 for path in earlier[-1:])])
        path = self._folder / f"{number:020}.run"
        form = {name: getattr(reading, name) for name in _OPTIONS_KEPT}
        content = {"at": time.time(), "reading": form} | vars(run)
        records.save(path, _MAGIC, _VERSION, content)
        try:
            yield
        except (Busy, NotWritten):
            path.unlink()
            raise
        with contextlib.suppress(OSError):
            for place, old in enumerate(reversed(earlier), 1):
                if place >= MAX_RUNS or time.time() - old.stat().st_mtime > MAX_DAYS * 86400:
                    old.unlink()

    def latest_first(self) -> Iterator[UndoRecord]:
        for path in reversed(self._paths()):
            if path.suffix == ".run":
                hint = "Nothing was written. Move it away to undo the run before it."
                content = records.load(path, _MAGIC, _VERSION, hint)
                changes, splices = content["changes"], content["splices"]
                run = RunChanges(
                    [Change(*each) for each in changes],
                    content["checksum"],
                    [Splice(*each) for each in splices],
                )
                yield UndoRecord(path, content["at"], SourceOptions(**content["reading"]), run)

    def _paths(self) -> list[Path]:
        return sorted(self._folder.glob("[0-9]" * 20 + ".*"))
