"""What a round asks of a set. Nothing else may assume where the set's keys or items are kept."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import compress
from typing import Protocol

import numpy as np

from party_client.index.batches import batches_of
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices, Mask, Words, keys_of
from setrelay.algebra.shards import Shards

# The prefixes of the one shard at depth 0, which is the whole set.
WHOLE: Words = np.zeros(1, np.uint64)
# The values that a long-lived index keeps for each of the opening's shards: enough for a round
# with some 10,000 differences.
CACHED_POINTS = 192


class Index(Protocol):
    """A set's items under the keys that one salt gives them. It never changes.

    `size` counts distinct items, which may share a key, and `duplicates` the repeats that were
    dropped. A normalized index hashes another form of each item than it stores.
    """

    salt: bytes
    size: int
    duplicates: int
    digest: bytes
    is_normalized: bool
    is_in_memory: bool

    @property
    def excluded(self) -> "Index | None":
        """The items that this party never wants."""

    def hashes(self, items: Items) -> Words:
        """The hashes that any items would have in this set."""

    def has(self, keys: Words) -> Mask: ...

    def shard_sizes(self, depth: int, prefixes: Words) -> Indices: ...

    def shard_values(self, depth: int, prefixes: Words, start: int, stop: int) -> Words:
        """Each shard's polynomial at the points from `start` up to `stop`."""

    def shard_keys(self, depth: int, prefixes: Words) -> Words:
        """The keys in these shards, ascending."""

    def items(self, keys: Words) -> Items:
        """An item for each of the ascending `keys`, all of which this set must hold."""

    def cargo(self, keys: Words | None = None) -> Iterator[Cargo]:
        """The items for some keys or for all, in the source's order and spelling."""

    def batches(self) -> Iterator[Items]:
        """Each distinct item once."""

    def under(self, salt: bytes) -> "Index":
        """The same set under another salt."""

    def changed(self, changes: Mapping[bytes, bool]) -> "Index":
        """Another index, which has the items that map to True and lacks the others."""


def sketch_of(index: Index, depth: int, points: int) -> Shards:
    shards = (depth, np.arange(1 << depth, dtype=np.uint64))
    return Shards(index.shard_sizes(*shards), index.shard_values(*shards, 0, points))


def hashes_of(items: Iterable[bytes], index: Index) -> list[bytes]:
    return [each for batch in batches_of(items) for each in hash_bytes(index.hashes(batch))]


def hash_bytes(hashes: Words) -> list[bytes]:
    """Each hash as a string of 16 bytes, which a set or a dict can hold."""
    each: list[bytes] = np.ascontiguousarray(hashes, "<u8").ravel().view("V16").tolist()
    return each


def held_among(index: Index, items: Iterable[bytes]) -> set[bytes]:
    """Those of the `items` whose keys the index has."""
    batches = batches_of(items)
    return {item for b in batches for item in compress(b, index.has(keys_of(index.hashes(b))))}


def excluded_among(index: Index, keys: Words) -> tuple[Mask, Items]:
    """Which of the ascending `keys` are excluded, and their items."""
    if not index.excluded:
        return np.zeros(len(keys), np.bool_), Items.of([])
    mask = index.excluded.has(keys)
    return mask, index.excluded.items(keys[mask])
