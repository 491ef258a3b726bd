"""Finds the item that has a key, by keeping a few bits of each key in the items' order.

That takes less time and memory than sorting the items, and hashing the few that match is cheap.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices, Mask, Words, union_of

Tags = NDArray[np.uint32]

# A tag is a key's low bits, so it is below this. A removed item stays, with this tag.
_REMOVED = 1 << 22
_ROW_BITS = np.uint64(32)


def tags_of(keys: Words) -> Tags:
    return keys.astype(np.uint32) & np.uint32(_REMOVED - 1)


class StoredItems(Protocol):
    """Items, which may have to be fetched from wherever they are kept."""

    def __len__(self) -> int: ...

    def take(self, which: Indices | Mask | slice) -> Items: ...


@dataclass(frozen=True)
class Batch:
    """Some items and their tags. `by_tag` sorts the rows by tag, which spares a search the scan."""

    items: StoredItems
    tags: Tags
    by_tag: Words | None = None

    def sorted(self) -> "Batch":
        rows = np.arange(len(self.tags), dtype=np.uint64)
        return replace(self, by_tag=np.sort(self.tags.astype(np.uint64) << _ROW_BITS | rows))

    def without(self, rows: Indices) -> "Batch":
        tags = self.tags.copy()
        tags[rows] = _REMOVED
        return replace(self, tags=tags)

    def live(self) -> Items:
        live = self.tags != _REMOVED
        return self.items.take(slice(None) if live.all() else live)


class Search:
    """A search for some keys, which is run on one batch after another."""

    def __init__(self, keys: Words) -> None:
        self._tags = tags_of(keys)

    def rows(self, batch: Batch) -> Indices:
        """The rows that may have one of the keys."""
        if (table := batch.by_tag) is None:
            rows = np.flatnonzero(self._wanted.take(batch.tags & np.uint32(len(self._wanted) - 1)))
        else:
            begins = table.searchsorted(self._firsts)
            counts = table.searchsorted(self._firsts + (np.uint64(1) << _ROW_BITS)) - begins
            places = np.repeat(begins + counts - counts.cumsum(), counts)
            rows = table[places + np.arange(len(places))].astype(np.uint32).astype(np.int64)
        live: Indices = rows[batch.tags[rows] != _REMOVED]
        return live

    @cached_property
    def _wanted(self) -> Mask:
        # A table no larger than the tags need stays in the cache.
        wanted = np.zeros(min(_REMOVED, 1024 << len(self._tags).bit_length()), np.bool_)
        wanted[self._tags & np.uint32(len(wanted) - 1)] = True
        return wanted

    @cached_property
    def _firsts(self) -> Words:
        return union_of(self._tags.astype(np.uint64)) << _ROW_BITS
