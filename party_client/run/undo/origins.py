"""Notes of where each undo record came from, by which a source finds it under another name."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Self

from party_client.options import SourceOptions
from party_client.sources import records
from party_client.sources.base import Source, fingerprints_of
from party_client.sources.files.fingerprint import file_fingerprint
from party_client.sources.registry import open_source
from party_client.sources.state import state_folder
from party_client.sources.undo_record import RunChanges, UndoRecords
from setrelay.errors import SetRelayError

_MAGIC, _VERSION = b"SROR", 1
_SUFFIX = ".origins"
_SQLITE = "sqlite "


@dataclass(frozen=True)
class Origin:
    """The source of one run. A server's has the table of each fingerprint, and those it changed.

    A file has no fingerprints here, since a later file may be given a deleted one's inode.
    """

    identity: str
    fingerprints: Mapping[str, str]
    tables: Sequence[str] = ()

    @classmethod
    def of(cls, source: Source) -> Self:
        identity = source.identity()
        return cls(identity, {} if _path_of(identity) else _tables_by_fingerprint(source))

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls(**records.load(path, _MAGIC, _VERSION, "Delete it."))

    def save(self, path: Path) -> None:
        records.save(path, _MAGIC, _VERSION, asdict(self), flush=False)

    def note(self, record: Path, run: RunChanges) -> None:
        """Write the note for a record, and drop those that have outlived theirs.

        It is no error if this fails, since the run's own name for the source finds the record.
        """
        folder = record.parent.with_suffix(_SUFFIX)
        tables = sorted({change.table for change in run.changes if change.table is not None})
        with contextlib.suppress(OSError, SetRelayError):
            folder.mkdir(mode=0o700, exist_ok=True)
            replace(self, tables=tables).save(folder / record.stem)
            notes = list(folder.glob("[0-9]*"))
            kept = {path.stem for path in record.parent.iterdir()}
            for note in notes:
                if note.name not in kept:
                    note.unlink()


def records_elsewhere(name: str, identity: str, state: Path | None) -> Iterator[tuple[Path, str]]:
    """The records that this source has under other identities, each with the name to open it by."""

    @cache
    def fingerprints(*tables: str) -> Mapping[str, str]:
        try:
            options = SourceOptions(table=[*tables])
            return _tables_by_fingerprint(open_source(name, options, lambda text: None))
        except SetRelayError:
            return {}

    for folder in (state or state_folder()).glob(f"*{_SUFFIX}"):
        if not (origins := dict(_origins(folder))):
            continue
        other = next(iter(origins.values())).identity
        if other == identity:
            continue
        for path in UndoRecords(other, state).undoable():
            if _path_of(other):
                if by_name := _same_file(other, identity):
                    yield path, by_name
            elif (origin := origins.get(path.stem)) and _is_same(origin, identity, fingerprints):
                yield path, name


def _origins(folder: Path) -> Iterator[tuple[str, Origin]]:
    for path in folder.glob("[0-9]*"):
        with contextlib.suppress(SetRelayError):
            yield path.name, (origin := Origin.load(path))
            if _path_of(origin.identity):
                return  # All of a file's notes name the same path.


def _same_file(other: str, identity: str) -> str | None:
    """The run's name for the file, if it is this one now. Its journals and locks go by that."""
    theirs, ours = _path_of(other), _path_of(identity)
    if not (theirs and ours) or other.startswith(_SQLITE) != identity.startswith(_SQLITE):
        return None
    if (found := file_fingerprint(theirs)) and found == file_fingerprint(ours):
        return f"sqlite:///{theirs}" if other.startswith(_SQLITE) else other
    return None


def _is_same(origin: Origin, identity: str, fingerprints: Callable[..., Mapping[str, str]]) -> bool:
    """Whether the names of the tables that a run changed lead to those very tables here."""
    if origin.identity.split()[0] != identity.split()[0] or not origin.tables:
        return False
    now = fingerprints(*origin.tables)
    return set(now.values()) == set(origin.tables) and now.items() <= origin.fingerprints.items()


def _tables_by_fingerprint(source: Source) -> dict[str, str]:
    found = fingerprints_of(source)
    # Each is named as "TABLE in PLACE".
    return {fingerprint: name.rpartition(" in ")[0] for fingerprint, name in found.items()}


def _path_of(identity: str) -> Path | None:
    path = Path(identity.removeprefix(_SQLITE))
    return path if path.is_absolute() else None
