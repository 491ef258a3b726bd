"""Reverses the latest run that removed or overwrote anything in a source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from party_client.index.local import LocalIndex
from party_client.observer import Warn
from party_client.options import SourceOptions
from party_client.plan.pending import PendingAdditions
from party_client.plan.plan import Plan
from party_client.run.reading import key_of
from party_client.run.writer import writable
from party_client.sources import rows
from party_client.sources.base import Restorable, Source
from party_client.sources.edits import Edits
from party_client.sources.registry import is_database, open_source
from party_client.sources.rows.selection import Selection, listed
from party_client.sources.rows.tag import tagged
from party_client.sources.undo_record import MAX_DAYS, Change, UndoRecord, UndoRecords
from setrelay.errors import InputError
from setrelay.text import counted, listing, printable

_SECONDS_TO_WAIT = 10


@dataclass(frozen=True)
class Undone:
    """What an undo did to the run of time `at`. Items that were edited since then are `left`."""

    source: str
    at: float
    added: int
    removed: int
    updated: int
    left: int = 0


def undo(name: str, tables: Sequence[str], state: Path | None, warn: Warn) -> Undone:
    """Reverse the latest run, or the latest that changed one of the `tables`."""
    whole = SourceOptions(all_tables=True) if is_database(name) else SourceOptions(table=[*tables])
    source = open_source(name, whole, warn)
    record = _latest(UndoRecords(source.identity(), state), tables, source.name)
    options = _options(record, is_database(name))
    # It goes ahead beside a watcher, which never ends, and writes only what was there before.
    source = open_source(name, options, lambda text: None, _SECONDS_TO_WAIT)
    with writable(source).reserve("undo"):
        if not record.path.exists():
            raise InputError("another undo has just reversed that run", "Check the source.")
        undone = _reverse(source, options, record)
        aside = record.close(is_whole=not undone.left)
    if undone.left:
        warn(
            f"left {counted(undone.left, 'item')} that {source.name} no longer has as that run "
            f"left it; the run's record is now {aside}"
        )
    return undone


def _latest(records: UndoRecords, tables: Sequence[str], source: str) -> UndoRecord:
    for record in records.latest_first():
        changed = _tables_of(record)
        if not tables or set(changed) <= set(tables):
            return record
        if not set(changed).isdisjoint(tables):
            raise InputError(
                f"that run changed {printable(listing(changed))} together",
                "Leave out --table, to undo it whole.",
            )
    place = f"{printable(listing(tables))} in {source}" if tables else source
    raise InputError(
        f"there is no run to undo for {place}",
        f"Records are kept for {MAX_DAYS} days, by the user who ran it. "
        "Check --state, and give a database as its URL.",
    )


def _tables_of(record: UndoRecord) -> list[str]:
    return sorted({change.table for change in record.run.changes if change.table is not None})


def _options(record: UndoRecord, of_database: bool) -> SourceOptions:
    """The options that read whole items as they are stored, under the source's own names."""
    key, selection = record.reading.key, Selection.of(record.reading)
    if key:
        first = record.run.changes[0]
        own = {selection.name(name): name for name in rows.parse(first.old or first.new or b"")}
        key = ",".join(own.get(selection.name(name), name) for name in listed(key))
    if of_database:
        return SourceOptions(table=_tables_of(record), key=key, encoding=record.reading.encoding)
    return replace(record.reading, key=key, normalize=None)


def _reverse(source: Source, options: SourceOptions, record: UndoRecord) -> Undone:
    changes = record.run.changes
    if len(options.table or ()) > 1:
        changes = list(map(_tagged, changes))
    lost = [change.old for change in changes if change.old and change.new is None]
    gained = [change.new for change in changes if change.new and change.old is None]
    edited = [(change.new, change.old) for change in changes if change.old and change.new]
    if isinstance(source, Restorable) and source.restore(record.run):
        return Undone(source.name, record.at, len(lost), len(gained), len(edited))
    plan, index = Plan(lost, gained, edited), LocalIndex([], bytes(16))
    additions = PendingAdditions(plan, None, index, key_of(source, options, None))
    additions.spellings = {c.old: c.spelling for c in changes if c.old and c.spelling}
    copies = writable(source).repair(
        additions, Edits(plan.edits, index.hashes, additions.spellings)
    )
    removed = sum(copies[item] for item in set(gained))
    left = sum(not copies[item] for item in plan.edits) + additions.held_back
    added = len(additions.items)
    return Undone(source.name, record.at, added, removed, copies.total() - removed, left)


def _tagged(change: Change) -> Change:
    old, new = (row and tagged(row, change.table) for row in (change.old, change.new))
    return change._replace(old=old, new=new)
