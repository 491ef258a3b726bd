"""Reverses the latest run that removed or overwrote anything in a source."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from party_client.index.local import Index
from party_client.observer import Warn
from party_client.options import SourceOptions
from party_client.plan.plan import Plan
from party_client.plan.revision import Revision
from party_client.run.reading import key_of
from party_client.sources import rows
from party_client.sources.base import Source
from party_client.sources.edits import Edits
from party_client.sources.files.base import FileSource
from party_client.sources.registry import is_database, open_source
from party_client.sources.rows.selection import Selection, listed
from party_client.sources.tables.source import Tables
from party_client.sources.undo_record import MAX_DAYS, Change, Kept, UndoRecords
from setrelay.errors import InputError
from setrelay.text import counted, listing, printable

_SECONDS_TO_WAIT = 10


@dataclass(frozen=True)
class Undone:
    """The run was `at` this time. The items that have been edited since are `left`."""

    source: str
    at: float
    added: int
    removed: int
    updated: int
    left: int = 0


def undo(name: str, tables: Sequence[str], state: Path | None, warn: Warn) -> Undone:
    """With `tables`, it is the latest run that changed one of those."""
    whole = SourceOptions(all_tables=True) if is_database(name) else SourceOptions(table=[*tables])
    source = open_source(name, whole, warn)
    kept = _latest(UndoRecords(source.identity(), state), tables, source.name)
    options = _options(kept, is_database(name))
    # It goes ahead beside a watcher, which never ends, and writes only what was there before.
    source = open_source(name, options, lambda text: None, _SECONDS_TO_WAIT)
    with source.reserve("undo"):
        if not kept.path.exists():
            raise InputError("another undo has just reversed that run", "Check the source.")
        undone = _reverse(source, options, kept)
        aside = kept.close(is_whole=not undone.left)
    if undone.left:
        warn(
            f"left {counted(undone.left, 'item')} that {source.name} no longer has as that run "
            f"left it; the run's record is now {aside}"
        )
    return undone


def _latest(records: UndoRecords, tables: Sequence[str], source: str) -> Kept:
    for kept in records.latest_first():
        changed = _tables_of(kept)
        if not tables or set(changed) <= set(tables):
            return kept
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


def _tables_of(kept: Kept) -> list[str]:
    return sorted({change.table for change in kept.run.changes if change.table is not None})


def _options(kept: Kept, of_database: bool) -> SourceOptions:
    """To read whole items as they are written, with the key under the source's own names."""
    key, selection = kept.reading.key, Selection.of(kept.reading)
    if key:
        first = kept.run.changes[0]
        own = {selection.name(name): name for name in rows.parse(first.old or first.new or b"")}
        key = ",".join(own.get(selection.name(name), name) for name in listed(key))
    if of_database:
        return SourceOptions(table=_tables_of(kept), key=key, encoding=kept.reading.encoding)
    return replace(kept.reading, key=key, normalize=None)


def _reverse(source: Source, options: SourceOptions, kept: Kept) -> Undone:
    changes = kept.run.changes
    if isinstance(source, Tables):
        shapes = source.shapes()
        changes = [_changed(change, shapes[change.table or ""].outward) for change in changes]
    lost = [change.old for change in changes if change.old and change.new is None]
    gained = [change.new for change in changes if change.new and change.old is None]
    edited = [(change.new, change.old) for change in changes if change.old and change.new]
    if isinstance(source, FileSource):
        if source.restore(kept.run):
            return Undone(source.name, kept.at, len(lost), len(gained), len(edited))
        next(source.read(), None)  # It learns its columns.
    plan, index = Plan(lost, gained, edited), Index([], bytes(16))
    revision = Revision(plan, None, index, key_of(source, options, None))
    revision.spellings = {c.old: c.spelling for c in changes if c.old and c.spelling}
    copies = source.repair(revision, Edits(plan.edits, index.hashes, revision.spellings))
    removed = sum(copies[item] for item in set(gained))
    left = sum(not copies[item] for item in plan.edits) + revision.held_back
    return Undone(
        source.name, kept.at, len(revision.items), removed, copies.total() - removed, left
    )


def _changed(change: Change, how: Callable[[bytes], bytes]) -> Change:
    return change._replace(old=change.old and how(change.old), new=change.new and how(change.new))
