"""A set that a service keeps from round to round, so that a round costs only what has changed."""

import threading
from collections.abc import Iterable, Iterator
from itertools import chain

from party_client.index import Index, Indexer
from party_client.live_index import LiveIndex
from party_client.sources.memory import as_bytes, batches_of
from shared.items import Items


class ItemSet:
    """A set of items for `reconcile`, which remembers their hashes and sketches.

    A str stands for its UTF-8 bytes. It may be changed at any time and from any thread: a round
    uses the set as it was when the round began. Use one for each group, since a change of group
    or secret hashes everything again.
    """

    def __init__(self, items: Iterable[bytes | str] = ()) -> None:
        self._first = batches_of(items)
        self._index: LiveIndex | None = None
        self._changes: dict[bytes, bool] = {}
        # Two locks, so that a change never waits for the arithmetic.
        self._changing = threading.Lock()
        self._indexing = threading.Lock()

    def add(self, item: bytes | str) -> None:
        """Add an item, unless the set has it."""
        with self._changing:
            self._changes[as_bytes(item)] = True

    def update(self, items: Iterable[bytes | str]) -> None:
        """Add each of `items`."""
        added = dict.fromkeys(chain.from_iterable(batches_of(items)), True)
        with self._changing:
            self._changes |= added

    def discard(self, item: bytes | str) -> None:
        """Remove an item, if the set has it."""
        with self._changing:
            self._changes[as_bytes(item)] = False

    def remove(self, item: bytes | str) -> None:
        """Remove an item, or raise KeyError. `discard` is quicker, as it looks nothing up."""
        if item not in self:
            raise KeyError(item)
        self.discard(item)

    def __contains__(self, item: bytes | str) -> bool:
        return self._current().holds(as_bytes(item))

    def __len__(self) -> int:
        return self._current().size

    def __iter__(self) -> Iterator[bytes]:
        return chain.from_iterable(self._current().live_batches())

    def _current(self, salt: bytes | None = None) -> LiveIndex:
        with self._indexing:
            index = self._index
            if index is None or (salt and salt != index.salt) or index.is_mostly_dead:
                batches = index.live_batches() if index else self._first
                kept = [Items.join([batch]) for batch in batches] if index else batches
                index = LiveIndex(kept, salt or (index.salt if index else bytes(16)))
            with self._changing:
                changes, self._changes = self._changes, {}
            self._index, self._first = index.changed(changes), []
            return self._index


class Snapshot(Indexer):
    """An ItemSet as one round sees it. Only a retry under a new salt starts from the items."""

    def __init__(self, items: ItemSet, salt: bytes, capacity: int | None) -> None:
        super().__init__([])
        self._live = items._current(salt)
        self._live.prepare(capacity)

    def under(self, salt: bytes) -> Index:
        if salt == self._live.salt:
            self._index = self._live
        elif not self._batches:
            self._batches = self._live.live_batches()
        return super().under(salt)
