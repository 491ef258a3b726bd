"""What a run removed, overwrote and added, kept so that it can be undone."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

from party_client.options import SourceOptions
from party_client.sources import records
from party_client.sources.state import state_file
from setrelay.errors import InputError

MAX_RUNS = 100
MAX_DAYS = 30
_MAGIC = b"SRUN"
_PLAIN, _WITH_COPIES = 1, 2  # the versions; the second has `others`, `shared_key` and `unlogged`
# A record's suffix is its state.
_PENDING, _DONE, _LEFT, _UNWRITTEN = ".pending", ".run", ".left", ".unwritten"
_OPTIONS_KEPT = (
    *("encoding", "format_", "comments", "header", "delimiter", "quote", "formulas"),
    *("key", "normalize"),
)


class NotWritten(InputError):
    """The error for a write that is known to have changed nothing, and so needs no record."""


class Change(NamedTuple):
    """One added, removed or updated copy of an item. `spelling` is how a table stored the old one.

    `others` is how many copies of the removed or added item, whole, the run left alone. For an
    update, they are copies of the new item. With `shared_key`, another row had the old one's key.
    """

    table: str | None
    old: bytes | None
    new: bytes | None
    spelling: bytes | None = None
    others: int = 0
    shared_key: bool = False


class Splice(NamedTuple):
    """A replacement of the bytes from `start` to `stop` by `text`."""

    start: int
    stop: int
    text: bytes


@dataclass(frozen=True)
class RunChanges:
    """What one run changed. `splices` restore a file exactly, if it still has the `checksum`.

    If it `is_unlogged`, it was kept from a primary's replicas, and so must its undo be.
    """

    changes: Sequence[Change]
    checksum: bytes | None = None
    splices: Sequence[Splice] = ()
    is_unlogged: bool = False


@dataclass(frozen=True)
class UndoRecord:
    """A stored run. `reading` has the options with which the source was read."""

    path: Path
    at: float
    reading: SourceOptions
    run: RunChanges

    @classmethod
    def load(cls, path: Path) -> Self:
        hint = "Nothing was written. Move it away to undo the run before it."
        content = records.load(path, _MAGIC, _WITH_COPIES, hint, oldest=_PLAIN)
        run = RunChanges(
            [Change(*each) for each in content["changes"]],
            content["checksum"],
            [Splice(*each) for each in content["splices"]],
            content.get("unlogged", False),
        )
        return cls(path, content["at"], SourceOptions(**content["reading"]), run)

    @property
    def tables(self) -> list[str]:
        return sorted({change.table for change in self.run.changes if change.table is not None})

    @property
    def is_confirmed(self) -> bool:
        """False if the run was cut short, so that its write may not have happened."""
        return self.path.suffix == _DONE

    def save(self) -> None:
        """Store it in the oldest version that can hold it."""
        has_copies = any(change.others or change.shared_key for change in self.run.changes)
        content = {
            "at": self.at,
            "reading": {name: getattr(self.reading, name) for name in _OPTIONS_KEPT},
            "changes": [change if has_copies else change[:4] for change in self.run.changes],
            "checksum": self.run.checksum,
            "splices": self.run.splices,
        }
        content |= {"unlogged": True} if self.run.is_unlogged else {}
        version = _WITH_COPIES if has_copies or self.run.is_unlogged else _PLAIN
        records.save(self.path, _MAGIC, version, content)

    def close(self, is_whole: bool) -> Path:
        """Delete the record, or set it aside if the run was only partly undone."""
        aside = self.path.with_suffix(_LEFT)
        self.path.unlink() if is_whole else self.path.rename(aside)
        return aside

    def confirmed(self) -> Self:
        return replace(self, path=self.path.rename(self.path.with_suffix(_DONE)))

    def dismiss(self) -> None:
        """Set aside the record of a write that did not happen."""
        self.path.rename(self.path.with_suffix(_UNWRITTEN))


class UndoRecords:
    """The undo records of one file or database. Their names count up, whatever the clock does."""

    def __init__(self, identity: str, state: Path | None) -> None:
        self._folder = state_file(identity, "undo", state)

    @contextlib.contextmanager
    def keeping(
        self,
        reading: SourceOptions,
        run: RunChanges,
        wrote_nothing: Callable[[Exception], bool] = lambda error: False,
    ) -> Iterator[Path]:
        """Save a record for the block's write, and confirm it when the block ends.

        After an error it stays, unconfirmed, unless that error `wrote_nothing`.
        """
        earlier = self._paths()
        number = max([time.time_ns(), *(int(path.stem) + 1 for path in earlier[-1:])])
        path = self._folder / f"{number:020}{_PENDING}"
        UndoRecord(path, time.time(), reading, run).save()
        try:
            yield path
        except Exception as error:
            if wrote_nothing(error):
                path.unlink(missing_ok=True)
            raise
        # An undo may have looked at the source just before the write, and dismissed the record.
        for suffix in (_PENDING, _UNWRITTEN):
            with contextlib.suppress(OSError):
                path.with_suffix(suffix).rename(path.with_suffix(_DONE))
        with contextlib.suppress(OSError):
            for place, old in enumerate(reversed(earlier), 1):
                if place >= MAX_RUNS or time.time() - old.stat().st_mtime > MAX_DAYS * 86400:
                    old.unlink()

    def latest_first(self) -> Iterator[UndoRecord]:
        return map(UndoRecord.load, reversed(self.undoable()))

    def undoable(self) -> list[Path]:
        return [path for path in self._paths() if path.suffix in (_DONE, _PENDING)]

    def _paths(self) -> list[Path]:
        return sorted(self._folder.glob("[0-9]" * 20 + ".*"))
