"""Reads the keys of changed rows from the messages of pgoutput, protocol version 1."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from party_client.sources.tables.server import LostTrack

Key = tuple[str | None, ...]
# The transaction that changed a row, the row's table, and its key.
ChangedRow = tuple[int, str, Key]

_INT, _SHORT = struct.Struct(">I").unpack_from, struct.Struct(">H").unpack_from
_BEGIN, _RELATION, _TRUNCATE, _NEW, _TEXT, _UNCHANGED = b"BRTNtu"
_CHANGES = frozenset(b"IUD")


class Wanted(NamedTuple):
    """The table that a relation's rows belong to, and the columns that name a row of it."""

    table: str
    columns: Sequence[str]


def changed_rows(data: bytes, wanted: Mapping[int, Wanted]) -> Iterator[ChangedRow]:
    """`data` has each message after its length. Raises LostTrack if a change names no key."""
    places: dict[int, list[int]] = {}
    start = transaction = 0
    while start < len(data):
        at, start = start + 5, start + 4 + _INT(data, start)[0]
        if (kind := data[at - 1]) in _CHANGES:
            if relation := wanted.get(oid := _INT(data, at)[0]):
                for key in _keys(data, at + 4, start, places[oid]):
                    yield transaction, relation.table, key
        elif kind == _BEGIN:
            [transaction] = _INT(data, at + 16)
        elif kind == _RELATION and (relation := wanted.get(oid := _INT(data, at)[0])):
            names = list(_column_names(data, at + 4))
            if not set(relation.columns) <= set(names):
                raise LostTrack
            places[oid] = list(map(names.index, relation.columns))
        elif kind == _TRUNCATE:
            truncated = struct.unpack_from(f">{_INT(data, at)[0]}I", data, at + 5)
            if not wanted.keys().isdisjoint(truncated):
                raise LostTrack


def _column_names(data: bytes, at: int) -> Iterator[str]:
    # After the schema, the table's name and its kind of replica identity.
    at = data.index(0, data.index(0, at) + 1) + 2
    count, at = _SHORT(data, at)[0], at + 2
    for _ in range(count):
        end = data.index(0, at + 1)
        yield data[at + 1 : end].decode()
        at = end + 9


def _keys(data: bytes, at: int, end: int, places: Sequence[int]) -> Iterator[Key]:
    """The key in each tuple of a change: the old row if it is there, and then the new one."""
    old: list[bytes | None] = []
    cells: list[bytes | None]
    while at < end:
        # Nothing follows a new row, so its other columns need not be passed.
        is_last = data[at] == _NEW
        count = max(places) + 1 if is_last else _SHORT(data, at + 1)[0]
        at, cells = at + 3, []
        for place in range(count):
            kind, at = data[at], at + 1
            if kind == _TEXT:
                start, at = at + 4, at + 4 + _INT(data, at)[0]
                cells.append(data[start:at])
            elif kind == _UNCHANGED and place in places:
                # A long value is not sent again.
                if not old or old[place] is None:
                    raise LostTrack
                cells.append(old[place])
            else:
                cells.append(None)
        yield tuple([None if (cell := cells[p]) is None else cell.decode() for p in places])
        old, at = cells, end if is_last else at
