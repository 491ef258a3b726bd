"""Keeps a run's undo record around its write, and only if the write may have happened."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from party_client.options import SourceOptions
from party_client.run.undo.origins import Origin
from party_client.sources.base import Relational, Source, Withheld
from party_client.sources.edits import Keeper
from party_client.sources.undo_record import NotWritten, RunChanges, UndoRecords
from party_client.sources.waiting import Busy
from setrelay.errors import Refused

# The SQLSTATEs of a lost connection, a shutdown or an internal failure: a commit may be done.
_IN_DOUBT = ("08", "40003", "57", "58", "70", "HY", "XX")


def keeper(
    source: Source, reading: SourceOptions, state: Path | None, shares_key: Callable[[bytes], bool]
) -> Keeper:
    """What `Edits.keep` is for a run that can be undone."""
    origin = Origin.of(source)
    records = UndoRecords(origin.identity, state)
    if not isinstance(source, Relational):
        # The file may be given to `undo` by a name that suggests another format.
        reading = replace(reading, format_=source.describe().file_format)

    @contextlib.contextmanager
    def keep(run: RunChanges) -> Iterator[None]:
        changes = [
            c._replace(shared_key=True) if c.old and shares_key(c.old) else c for c in run.changes
        ]
        run = replace(run, changes=changes)
        with records.keeping(reading, run, _wrote_nothing) as record:
            origin.note(record, run)
            yield

    return keep


def _wrote_nothing(error: Exception) -> bool:
    """Whether a write that ended so has surely failed. A commit raises its driver's own errors."""
    from party_client.sources.tables.engine import RowRefused

    if state := getattr(error, "sqlstate", None):
        return not state.startswith(_IN_DOUBT)
    if name := getattr(error, "sqlite_errorname", None):
        return not name.startswith("SQLITE_IOERR")
    return isinstance(error, Busy | NotWritten | Refused | RowRefused | Withheld)
