"""The index that is kept in this process."""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from party_client.index.batches import batches_of
from party_client.index.copies import copy_of
from party_client.index.tags import Batch, Search, StoredItems, tags_of
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.items import CHUNK_BYTES, Items
from setrelay.algebra.keys import (
    NO_KEYS,
    Indices,
    Mask,
    Words,
    among,
    digest_of,
    keys_of,
    spliced,
    union_of,
    without,
)
from setrelay.algebra.shards import Shards, shard_keys, shard_sizes, shard_values

# Gives items in the form in which they are compared.
Form = Callable[[Items], Items]

# Gives how the source writes some items, where that is not just as they are compared.
Spell = Callable[[Iterable[bytes]], Mapping[bytes, bytes]]

SMALL_BATCH = 4096


class _Match(NamedTuple):
    """The `rows` of one batch whose keys were searched for."""

    batch: int
    rows: Indices
    items: Items
    hashes: Words


class LocalIndex:
    """An index whose keys are one ascending array in memory.

    Items are compared in their `form`. `store` may move each batch to disk once it is hashed.
    """

    def __init__(
        self,
        batches: Iterable[Items],
        salt: bytes,
        form: Form | None = None,
        excluded: Sequence[Items] = (),
        spell: Spell | None = None,
        store: Callable[[Items], StoredItems] | None = None,
    ) -> None:
        self.salt = salt
        self.excluded = LocalIndex(excluded, salt, form) if excluded else None
        self.is_normalized, self.is_in_memory = form is not None, not (spell or store)
        self._form, self._spell, self._store = form, spell, store
        self._sketch: Shards | None = None
        self._batches: list[Batch] = []
        self._repeats: list[tuple[StoredItems, Indices, Indices]] = []
        keys, filled, digest = np.empty(0, np.uint64), 0, bytes(16)
        for batch in batches:
            hashes = self.hashes(batch)
            if filled + len(batch) > len(keys):
                # In place, where joining parts would take the keys' memory twice.
                keys.resize(filled + filled // 8 + len(batch), refcheck=False)
            keys[filled : filled + len(batch)] = part = keys_of(hashes)
            self._batches.append(Batch(store(batch) if store else batch, tags_of(part)))
            filled, digest = filled + len(batch), digest_of(hashes, digest)
        keys.resize(filled, refcheck=False)
        keys.sort()

        repeats = np.flatnonzero(keys[1:] == keys[:-1])
        copies = self._drop_copies(keys[repeats])
        self._keys = np.delete(keys, repeats) if len(repeats) else keys
        self.duplicates = len(copies)
        self.size = filled - len(copies)
        self.digest, self.repeats_digest = digest_of(copies, digest, -1), digest_of(copies)

    def batches(self) -> Iterator[Items]:
        return map(Batch.live, self._batches)

    def removed(self) -> int:
        """How many items still take up memory, though they have gone or were repeats."""
        return sum(len(batch.items) for batch in self._batches) - self.size

    def under(self, salt: bytes) -> "LocalIndex":
        return self if salt == self.salt else self.rebuilt(self.batches(), salt)

    def copies(self) -> Iterator[Items]:
        """The repeats that were dropped, each as a numbered copy."""
        for items, rows, numbers in self._repeats:
            yield from batches_of(map(copy_of, items.take(rows), numbers.tolist()))

    def rebuilt(self, batches: Iterable[Items], salt: bytes) -> "LocalIndex":
        """The same as `like`, for items from which this index has dropped the repeats."""
        index = self.like(batches, salt)
        index.duplicates = self.duplicates
        return index

    def like(self, batches: Iterable[Items], salt: bytes) -> "LocalIndex":
        """An index of other items, which compares and stores them as this one does."""
        excluded = list(self.excluded.batches()) if self.excluded else ()
        return LocalIndex(batches, salt, self._form, excluded, self._spell, self._store)

    def hashes(self, items: Items) -> Words:
        return (self._form(items) if self._form else items).hashes(self.salt)

    def holds(self, item: bytes) -> bool:
        keys = keys_of(self.hashes(Items.of([item])))
        return any(item in match.items for match in self._matches(keys[among(keys, self._keys)]))

    def has(self, keys: Words) -> Mask:
        return among(keys, self._keys)

    def shard_sizes(self, depth: int, prefixes: Words) -> Indices:
        return shard_sizes(self._keys, depth, prefixes)

    def shard_values(self, depth: int, prefixes: Words, start: int, stop: int) -> Words:
        if self._sketch and self._sketch.covers(depth, stop):
            return self._sketch.joined(depth, prefixes, start, stop)
        return shard_values(self._keys, depth, prefixes, start, stop)

    def shard_keys(self, depth: int, prefixes: Words) -> Words:
        return shard_keys(self._keys, depth, prefixes)

    def cache_sketch(self, depth: int, points: int) -> None:
        """Work out these values now. `changed` keeps them up to date, for later rounds."""
        if not (self._sketch and self._sketch.covers(depth, points)):
            self._sketch = Shards.of(self._keys, depth, points)

    def items(self, keys: Words) -> Items:
        found, unfound = [], np.ones(len(keys), np.bool_)
        for match in self._matches(keys):
            found.append(match)
            unfound[keys.searchsorted(keys_of(match.hashes))] = False
            if not unfound.any():
                break
        found_keys = np.concatenate([NO_KEYS, *(keys_of(match.hashes) for match in found)])
        order = found_keys.argsort()
        joined = Items.join([match.items for match in found])
        return joined.take(order[found_keys[order].searchsorted(keys)])

    def cargo(self, keys: Words | None = None) -> Iterator[Cargo]:
        spelled = self._spell(chain.from_iterable(self._in_order(keys))) if self._spell else None
        for items in filter(len, self._in_order(keys)):
            spellings = Items.of([spelled.get(item, b"") for item in items]) if spelled else None
            yield Cargo(items, spellings=spellings)

    def expect_changes(self) -> None:
        """Spend time and memory now, so that `changed` need not look at every item."""
        self._batches = [batch.sorted() for batch in self._batches]

    def changed(
        self, changes: Mapping[bytes, bool], part_of: Callable[[bytes], object] = lambda item: None
    ) -> "LocalIndex":
        """No batch gets items that differ in `part_of`."""
        if not changes:
            return self
        new = copy.copy(self)
        new._batches = list(self._batches)
        touched = union_of(*(keys_of(self.hashes(batch)) for batch in batches_of(changes)))
        before = touched[among(touched, self._keys)]
        held, staying = new._remove(before, changes)
        fresh = defaultdict[object, list[bytes]](list)
        for item in (item for item, wanted in changes.items() if wanted and item not in held):
            fresh[part_of(item)].append(item)
        batches = chain.from_iterable(map(batches_of, fresh.values()))
        after = union_of(staying, *(new._append(batch, part_of) for batch in batches))

        plus, minus = without(after, before), without(before, after)
        new._keys = spliced(self._keys, plus, minus)
        new._sketch = self._sketch and self._sketch.changed(plus, minus)
        return new

    def _in_order(self, keys: Words | None) -> Iterator[Items]:
        if keys is None and self.size == len(self._keys):
            yield from self.batches()
            return
        keys = self._keys if keys is None else keys
        found, unfound = [], np.ones(len(keys), np.bool_)
        for match in self._matches(keys):
            places, firsts = np.unique(keys.searchsorted(keys_of(match.hashes)), return_index=True)
            firsts = firsts[unfound[places]]
            found.append(match.items.take(firsts[match.rows[firsts].argsort()]))
            unfound[places] = False
            if not unfound.any():
                break
        yield from reversed(found)

    def _matches(self, keys: Words) -> Iterator[_Match]:
        """The rows with these keys. The last batch comes first, since new items differ most."""
        search = Search(keys)
        for number in reversed(range(len(self._batches) if len(keys) else 0)):
            if len(rows := search.rows(batch := self._batches[number])):
                items = batch.items.take(rows)
                hashes = self.hashes(items)
                real = among(keys_of(hashes), keys)
                yield _Match(number, rows[real], items.take(real), hashes[real])

    def _drop_copies(self, repeated: Words) -> Words:
        """Remove the items that repeat another, and not only its key. Returns their hashes."""
        # Without their items, which a set with many repeats could not hold.
        matches = [m._replace(items=Items.blank(0)) for m in self._matches(repeated)][::-1]
        hashes = np.concatenate([np.empty((0, 2), np.uint64), *(match.hashes for match in matches)])
        order, is_copy = np.lexsort(hashes.T), np.zeros(len(hashes), np.bool_)
        is_copy[order[1:]] = (hashes[order[1:]] == hashes[order[:-1]]).all(axis=1)
        places, numbers = np.arange(len(hashes)), np.zeros(len(hashes), np.int64)
        numbers[order] = 1 + places - np.maximum.accumulate(places * ~is_copy[order])
        bounds = np.cumsum([len(match.rows) for match in matches], dtype=np.int64)
        for match, own in zip(matches, np.split(numbers, bounds), strict=False):
            if len(rows := match.rows[own > 1]):
                self._repeats.append((self._batches[match.batch].items, rows, own[own > 1]))
                self._batches[match.batch] = self._batches[match.batch].without(rows)
        copies: Words = hashes[is_copy]
        return copies

    def _remove(self, keys: Words, changes: Mapping[bytes, bool]) -> tuple[set[bytes], Words]:
        """Remove the unwanted items with these keys. Returns the items and keys that stay."""
        held: set[bytes] = set()
        staying = [NO_KEYS]
        for match in self._matches(keys):
            stays = np.array([changes.get(item, True) for item in match.items], np.bool_)
            held.update(match.items.take(stays))
            staying.append(keys_of(match.hashes[stays]))
            if len(rows := match.rows[~stays]):
                self._batches[match.batch] = self._batches[match.batch].without(rows)
                self.size -= len(rows)
                self.digest = digest_of(match.hashes[~stays], self.digest, -1)
        return held, np.concatenate(staying)

    def _append(self, items: Items, part_of: Callable[[bytes], object]) -> Words:
        hashes = self.hashes(items)
        keys = keys_of(hashes)
        batch = Batch(items, tags_of(keys))
        self.size += len(items)
        self.digest = digest_of(hashes, self.digest)
        # Each batch costs every later search a little, so small ones are joined.
        last = self._batches[-1] if self._batches else None
        before = last.items.take(slice(None)) if last and len(last.items) < SMALL_BATCH else None
        is_alike = before and part_of(before.first) == part_of(items.first)
        if last and before and is_alike and len(before.data) < CHUNK_BYTES:
            batch = Batch(Items.join([before, items]), np.concatenate([last.tags, batch.tags]))
            self._batches.pop()
        self._batches.append(batch)
        return keys
