"""Rows that share a key and differ elsewhere. No one can say which is right, so none is added."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from party_client.index.batches import batches_of
from party_client.index.local import Index
from party_client.result.differences import held_differing, missing_among, own_entries
from party_client.result.result import Missing, Result
from party_client.sources.rows.key import RowKey
from setrelay.algebra.items import Items
from setrelay.algebra.keys import NO_KEYS, Words, among, union_of


@dataclass(frozen=True)
class Conflict:
    """`key` is a row of the key's columns alone."""

    key: bytes
    versions: list[Missing]


def find_conflicts(
    key: RowKey, result: Result, index: Index, missing: list[bytes]
) -> list[Conflict]:
    """The keys with several versions, of which some party lacks at least one."""
    if not result.difference:
        return []
    theirs = batches_of(missing)
    differing = held_differing(result, index)
    own_marks = union_of(_marks(key, differing))
    disputed = union_of(own_marks, *(_marks(key, rows) for rows in theirs))
    # Only rows that share a key with another are worth an object each.
    is_known = key.is_unique and len(disputed) == len(own_marks)
    ours = [differing] if is_known else [_having(key, disputed, rows) for rows in index.batches]
    marks = np.sort(np.concatenate([NO_KEYS, *(_marks(key, rows) for rows in theirs + ours)]))
    shared = union_of(marks[1:][marks[1:] == marks[:-1]])
    held = [row for rows in ours for row in _having(key, shared, rows)]
    lacked = missing_among(result, {row for rows in theirs for row in _having(key, shared, rows)})

    versions: defaultdict[bytes, list[Missing]] = defaultdict(list)
    for entry in own_entries(result, index, held) + lacked:
        versions[key.of(entry.item) or b""].append(entry)
    everyone = tuple(result.parties)
    return [
        Conflict(found, some)
        for found, some in sorted(versions.items())
        if len(some) > 1 and any(entry.holders != everyone for entry in some)
    ]


def _marks(key: RowKey, rows: Items) -> Words:
    """A hash of each row's key, or 0 if it has none."""
    keys = key.of_all(rows)
    marks: Words = (keys.hashes(bytes(16))[:, 0] | np.uint64(1)) * (keys.lengths > 0)
    return marks


def _having(key: RowKey, marks: Words, rows: Items) -> Items:
    own = _marks(key, rows)
    return Items.join([rows.take(among(own, marks) & (own > 0))])
