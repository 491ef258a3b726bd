"""Holds back rows whose parent is in conflict: here they would attach to another row."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from party_client.observer import Warn
from party_client.sources import rows
from party_client.sources.additions import Additions
from party_client.sources.rows.key import RowKey
from party_client.sources.rows.normalize import STEPS, Normalizer
from party_client.sources.tables import conflict_record
from party_client.sources.tables.engine import ForeignKey, Identity, OpenTable
from setrelay.text import counted, printable

# The parent's keys are as its run compared them, which may have been with --normalize.
_FOLD = Normalizer(STEPS, of_rows=False)

Values = tuple[bytes, ...]


def hold_back(
    table: OpenTable, additions: Additions, unsettled: Mapping[Identity, list[bytes]], warn: Warn
) -> list[bytes]:
    """Take such rows out of `additions`. Returns their keys, which other tables may refer to.

    `unsettled` has the keys that are held back or in conflict, for the tables of this run.
    """
    if additions.is_undo:
        return []
    source = table.source
    own, key = table.catalog.identity(), RowKey(additions.key, None)
    held_keys: list[bytes] = []
    # References to the table itself come last, when the other rows held back are known.
    for reference in sorted(table.catalog.references(), key=lambda each: each.identity == own):
        to_itself = reference.identity == own
        if to_itself:
            keys = [*additions.disputed, *held_keys]
        elif (known := unsettled.get(reference.identity)) is not None:
            keys = known
        else:
            keys = conflict_record.recall(reference.identity)
        if not keys:
            continue
        parent, names = printable(reference.table), list(rows.parse(keys[0]))
        if not set(names) <= set(reference.columns):
            warn(
                f"rows added to {source} may attach to the wrong row of {parent}, which has "
                f"{counted(len(keys), 'key')} in conflict. Settle those, and check these rows."
            )
            continue
        for item in additions.items:
            table.layout.record(item)
        held = _children(additions.items, reference, names, keys, to_itself)
        if held:
            additions.leave_out(held)
            held_keys += list(filter(None, map(key.of, held))) if additions.key else []
            warn(
                f"held back {counted(len(held), 'row')} from {source}, such as "
                f"{printable(min(held), 100)}, whose parent in {parent} is in conflict or held "
                f"back. Settle the conflict, sync {parent}, and run this again."
            )
    return held_keys


def _children(
    items: Sequence[bytes],
    reference: ForeignKey,
    names: list[str],
    keys: list[bytes],
    to_itself: bool,
) -> set[bytes]:
    """The items that refer to `keys`, and within one table their descendants too."""
    by_parent: defaultdict[Values, list[bytes]] = defaultdict(list)
    for item in items:
        by_parent[_values(item, map(reference.columns.__getitem__, names))].append(item)
    found: set[bytes] = set()
    parents = list(keys)
    while parents:
        children = by_parent.pop(_values(parents.pop(), names), [])
        found.update(children)
        if to_itself:
            parents += children
    return found


def _values(item: bytes, names: Iterable[str]) -> Values:
    row = rows.parse(item)
    return tuple(_compared(row.get(name)) for name in names)


def _compared(value: Any) -> bytes:
    """In SQLite the text '1' may refer to the number 1."""
    return b"=" + _FOLD.item(value.encode()) if isinstance(value, str) else rows.encode(value)
