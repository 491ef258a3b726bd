"""A set that a service keeps from round to round, so that a round costs only what has changed."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator, MutableSet, Set
from itertools import chain, islice
from typing import Any, Self

from party_client.index.base import CACHED_POINTS
from party_client.index.batches import as_bytes, batches_of, check_items, too_large
from party_client.index.local import SMALL_BATCH, LocalIndex
from setrelay.algebra.items import Items
from setrelay.protocol.limits import MAX_ITEM
from setrelay.protocol.messages import OPENING_DEPTH

_ITEMS_IN_REPR = 5


class ItemSet(MutableSet[bytes]):
    """A set of items for `reconcile`, which remembers their hashes and sketches.

    A str stands for its UTF-8 bytes. It may be changed at any time and from any thread: a round
    uses the set as it was when the round began. Use one for each group, since a change of group
    or secret hashes everything again.
    """

    def __init__(self, items: Iterable[bytes | str] = ()) -> None:
        check_items(items)
        self._first = batches_of(items)
        self._index: LocalIndex | None = None
        self._changes: dict[bytes, bool] = {}
        self._listeners: list[Callable[[], None]] = []
        # Two locks, so that a change never waits for the arithmetic.
        self._changing = threading.Lock()
        self._indexing = threading.Lock()

    def add(self, item: bytes | str) -> None:
        """Add an item, unless the set has it."""
        if len(item := as_bytes(item)) > MAX_ITEM:
            raise too_large()
        self._change({item: True})

    def update(self, items: Iterable[bytes | str]) -> None:
        """Add each of `items`, or after an error, none."""
        check_items(items)
        self._change(dict.fromkeys(chain.from_iterable(batches_of(items)), True))

    def discard(self, item: bytes | str) -> None:
        """Remove an item, if the set has it."""
        self._discard([as_bytes(item)])

    def remove(self, item: bytes | str) -> None:
        """Remove an item, or raise KeyError. `discard` is quicker, as it looks nothing up."""
        if item not in self:
            raise KeyError(item)
        self.discard(item)

    def clear(self) -> None:
        """Remove every item."""
        self._change(dict.fromkeys(self, False))

    def copy(self) -> "ItemSet":
        """Another set with the same items, which has yet to hash them."""
        return ItemSet(self)

    def __contains__(self, item: object) -> bool:
        if not isinstance(item, str | bytes | bytearray | memoryview):
            return False
        return len(item := as_bytes(item)) <= MAX_ITEM and self._current().holds(item)

    # MutableSet's operators would look items up one by one, and not match a str to its bytes.
    def __le__(self, other: Set[Any]) -> bool:
        return set(self) <= _in_bytes(other) if isinstance(other, Set) else NotImplemented

    def __ge__(self, other: Set[Any]) -> bool:
        return set(self) >= _in_bytes(other) if isinstance(other, Set) else NotImplemented

    def __and__(self, other: Set[Any]) -> "ItemSet":
        return ItemSet(set(self) & _in_bytes(other))

    def __sub__(self, other: Set[Any]) -> "ItemSet":
        return ItemSet(set(self) - _in_bytes(other))

    def __ior__(self, other: Set[Any]) -> Self:  # type: ignore[misc]
        self.update(other)
        return self

    def __isub__(self, other: Set[Any]) -> Self:
        check_items(other)
        self._discard(each for each in _in_bytes(other) if isinstance(each, bytes))
        return self

    def __hash__(self) -> int:
        """By identity, so that one can be a key though it changes."""
        return object.__hash__(self)

    def __repr__(self) -> str:
        first = list(islice(self, _ITEMS_IN_REPR))
        more = f", and {len(self) - len(first):,} more" if len(self) > len(first) else ""
        return f"<ItemSet {first}{more}>"

    def __len__(self) -> int:
        return self._current().size

    def __iter__(self) -> Iterator[bytes]:
        return chain.from_iterable(self._current().batches())

    def _discard(self, items: Iterable[bytes]) -> None:
        self._change({item: False for item in items if len(item) <= MAX_ITEM})

    def _change(self, changes: dict[bytes, bool]) -> None:
        with self._changing:
            self._changes |= changes
            for listener in self._listeners if changes else ():
                listener()

    def _current(self, salt: bytes | None = None) -> LocalIndex:
        with self._indexing:
            index = self._index
            salt = salt or (index.salt if index else bytes(16))
            if index is None or salt != index.salt or index.removed() > index.size + SMALL_BATCH:
                index = LocalIndex(
                    (Items.join([b]) for b in index.batches()) if index else self._first, salt
                )
                index.duplicates = 0
                index.expect_changes()
            with self._changing:
                changes, self._changes = self._changes, {}
            try:
                self._index, self._first = index.changed(changes), []
            except BaseException:
                with self._changing:
                    self._changes = changes | self._changes
                raise
            return self._index


def _in_bytes(others: Iterable[Any]) -> set[Any]:
    return {as_bytes(each) if isinstance(each, str) else each for each in others}


def index_for_round(items: ItemSet, salt: bytes, capacity: int | None) -> LocalIndex:
    """The set as it is now, with the sketch that a round of this capacity draws on."""
    index = items._current(salt)
    depth, points = (OPENING_DEPTH, CACHED_POINTS) if capacity is None else (0, capacity + 1)
    index.cache_sketch(depth, points)
    return index


@contextlib.contextmanager
def listening_to(items: ItemSet, listener: Callable[[], None]) -> Iterator[None]:
    """Calls the `listener` at each change, on the thread that makes it."""
    with items._changing:
        items._listeners.append(listener)
    try:
        yield
    finally:
        with items._changing:
            items._listeners.remove(listener)
