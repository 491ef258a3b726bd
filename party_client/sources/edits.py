"""The removals and updates of a plan, and how a source finds their items when it writes."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from party_client.index.batches import batches_of
from party_client.sources.rows import tag
from party_client.sources.rows.shape import Shape
from party_client.sources.undo_record import RunChanges
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Words, among
from setrelay.errors import Refused
from setrelay.text import printable

Hasher = Callable[[Items], Words]
# Saves a run's undo record. The `with` block then makes the changes.
Keeper = Callable[[RunChanges], AbstractContextManager[None]]


class Finder:
    """Finds given items in batches by hash, so in any spelling that compares equal."""

    def __init__(self, items: Iterable[bytes], hashes: Hasher) -> None:
        self._hashes = hashes
        self._items = {
            (low, high): item
            for batch in batches_of(items)
            for item, (low, high) in zip(batch, hashes(batch).tolist(), strict=True)
        }
        self._lows = np.array(sorted(low for low, _ in self._items), np.uint64)

    def find(self, held: Items) -> dict[int, bytes]:
        """The position in `held` of each match, and the item that it matches."""
        hashes = self._hashes(held)
        places = np.flatnonzero(among(hashes[:, 0], self._lows))
        found = zip(places.tolist(), map(tuple, hashes[places].tolist()), strict=True)
        return {place: self._items[hash_] for place, hash_ in found if hash_ in self._items}


@dataclass(frozen=True)
class Edits:
    """The items that a source is to remove or update.

    `counts` has the items of which it is to hold a certain number of copies, at least one. Those
    are seen to last, and only where it holds a copy by then: it removes the surplus, or adds more.
    `repair` returns each such item too, with how many copies it removed or added.
    """

    successors: Mapping[bytes, bytes | None]  # each old item's replacement; None to remove it
    hashes: Hasher
    spellings: Mapping[bytes, bytes]
    keep: Keeper = lambda applied: nullcontext()
    shape: Shape | None = None  # converts the source's own rows to the form of `successors`
    counts: Mapping[bytes, int] = field(default_factory=dict)
    # For an undo: how each copy to add was stored, where a table had several ways.
    copy_spellings: Mapping[bytes, Sequence[bytes | None]] = field(default_factory=dict)

    def of(self, shape: Shape) -> Self:
        """The part for one table or file of rows."""
        own = {old: self.successors[old] for old in tag.rows_of(shape.table, self.successors)}
        counts = {row: self.counts[row] for row in tag.rows_of(shape.table, self.counts)}
        return replace(self, successors=own, shape=shape, counts=counts)

    def find(self, held: Items) -> dict[int, bytes]:
        """The position in `held` of each item to edit, and its key in `successors`."""
        return self._finder.find(self.outward(held))

    def outward(self, held: Items) -> Items:
        return self.shape.all_outward(held) if self.shape else held

    def successor(self, held: bytes, planned: bytes) -> bytes | None:
        """What the source's own item becomes. It keeps the columns that are not compared."""
        new = self.successors[planned]
        return self.shape.updated(held, new) if self.shape and new else new

    def counted(self, found: Sequence[bytes], source: str) -> Counter[bytes]:
        """Count each item's copies. Under --columns, refuses several: the rows may differ."""
        copies = Counter(found)
        if self.shape and self.shape.selection.only is not None:
            for item in (item for item, count in copies.items() if count > 1):
                raise Refused(
                    f"under --columns, {printable(tag.untagged(item), 100)} is "
                    f"{copies[item]} rows of {source}",
                    "Nothing was written. Put a unique key among the columns.",
                )
        return copies

    @cached_property
    def _finder(self) -> Finder:
        return Finder(self.successors, self.hashes)
