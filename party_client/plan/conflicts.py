"""Conflicts: rows that share a key and differ elsewhere."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from party_client.index.base import Index
from party_client.index.batches import batches_of
from party_client.result.differences import Differences
from party_client.result.result import Missing
from party_client.sources.rows.key import RowKey
from setrelay.algebra.items import Items
from setrelay.algebra.keys import NO_KEYS, Words, among, union_of


@dataclass(frozen=True)
class Conflict:
    """The versions of one key. `key` is a row of the key's columns alone."""

    key: bytes
    versions: list[Missing]


def find_conflicts(key: RowKey, differences: Differences) -> list[Conflict]:
    """The keys with several versions, of which some party lacks at least one."""
    result, index = differences.result, differences.index
    if not result.difference:
        return []
    theirs, differing = batches_of(differences.missing), differences.held
    own_hashes = union_of(_key_hashes(key, differing))
    disputed = union_of(own_hashes, *(_key_hashes(key, rows) for rows in theirs))
    # Only rows that share a key with another are worth an object each.
    is_known = key.is_unique and len(disputed) == len(own_hashes)
    ours = [differing] if is_known else [_having(key, disputed, rows) for rows in index.batches()]
    hashes = np.sort(np.concatenate([NO_KEYS, *(_key_hashes(key, rows) for rows in theirs + ours)]))
    shared = union_of(hashes[1:][hashes[1:] == hashes[:-1]])
    held = [row for rows in ours for row in _having(key, shared, rows)]
    lacked = differences.missing_entries(
        {row for rows in theirs for row in _having(key, shared, rows)}
    )

    versions: defaultdict[bytes, list[Missing]] = defaultdict(list)
    for entry in differences.own_entries(held) + lacked:
        versions[key.of(entry.item) or b""].append(entry)
    everyone = tuple(result.parties)
    return [
        Conflict(found, some)
        for found, some in sorted(versions.items())
        if len(some) > 1 and any(entry.holders != everyone for entry in some)
    ]


def shared_keys(key: RowKey, index: Index, items: Iterable[bytes]) -> set[bytes]:
    """The keys of these `items` that two distinct rows of the set have."""
    wanted = union_of(*(_key_hashes(key, batch) for batch in batches_of(items)))
    found = Counter(k for rows in index.batches() for k in key.each(_having(key, wanted, rows)))
    return {each for each, count in found.items() if count > 1}


def _key_hashes(key: RowKey, rows: Items) -> Words:
    """A hash of each row's key, or 0 if it has none."""
    keys = key.of_all(rows)
    hashes: Words = (keys.hashes(bytes(16))[:, 0] | np.uint64(1)) * (keys.lengths > 0)
    return hashes


def _having(key: RowKey, hashes: Words, rows: Items) -> Items:
    own = _key_hashes(key, rows)
    return Items.join([rows.take(among(own, hashes) & (own > 0))])
