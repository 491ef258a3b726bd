"""An index that takes changes without hashing, sorting or sketching the other items again."""

import copy
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from party_client.index import NO_TAG, Index, Tags, tags_of
from party_client.sources.memory import batches_of
from shared.items import CHUNK_BYTES, Items
from shared.keys import (
    DIGEST_MODULUS,
    NO_KEYS,
    Indices,
    Words,
    among,
    digest_of,
    keys_of,
    union_of,
    without,
)
from shared.messages import OPENING_DEPTH
from shared.shards import Shards

# With 256 shards, this covers what the relay asks about a difference of up to some 10,000.
_POINTS = 192
_SMALL_BATCH = 4096
_ROW_BITS = np.uint64(32)


class LiveIndex(Index):
    """An item that is removed stays in its batch, with a tag that nothing matches."""

    def __init__(self, batches: Sequence[Items], salt: bytes) -> None:
        self._sorted: list[Words] = []
        super().__init__(batches, salt)
        self._dead = 0
        # Each row under its tag, so that a few changes need no look at every tag.
        self._sorted = [
            np.sort(tags.astype(np.uint64) << _ROW_BITS | np.arange(len(tags), dtype=np.uint64))
            for tags in self._tags
        ]
        if self.duplicates:
            self._bury_copies()

    @property
    def is_mostly_dead(self) -> bool:
        return self._dead > self.size + _SMALL_BATCH

    def live_batches(self) -> list[Items]:
        return [b.take(tags != NO_TAG) for b, tags in zip(self.batches, self._tags, strict=True)]

    def holds(self, item: bytes) -> bool:
        keys = keys_of(self.hashes(Items.of([item])))
        return bool(among(keys, self.keys)[0]) and any(item in m.items for m in self._matches(keys))

    def prepare(self, capacity: int | None) -> None:
        """Keep the sketch that a round of this capacity draws on."""
        depth, points = (OPENING_DEPTH, _POINTS) if capacity is None else (0, capacity + 1)
        if not (self.kept and self.kept.covers(depth, points)):
            self.kept = Shards.of(self.keys, depth, points)

    def changed(self, changes: Mapping[bytes, bool]) -> "LiveIndex":
        """Another index, with or without each item. A round may still be reading this one."""
        if not changes:
            return self
        new = copy.copy(self)
        new.batches, new._tags = list(self.batches), list(self._tags)
        touched = union_of(*(keys_of(self.hashes(batch)) for batch in batches_of(changes)))
        before = touched[among(touched, self.keys)]
        held, staying = new._bury(before, changes)
        fresh = batches_of(item for item, wanted in changes.items() if wanted and item not in held)
        after = union_of(staying, *map(new._append, fresh))

        plus, minus = without(after, before), without(before, after)
        new.keys = _spliced(self.keys, plus, minus)
        new.kept = self.kept and self.kept.changed(plus, minus)
        return new

    def _finder(self, tags: Tags) -> Callable[[int], Indices]:
        scan, firsts = super()._finder(tags), union_of(tags.astype(np.uint64)) << _ROW_BITS

        def find(number: int) -> Indices:
            own = self._tags[number]
            if number < len(self._sorted) and len(table := self._sorted[number]) == len(own):
                begins = table.searchsorted(firsts)
                counts = table.searchsorted(firsts + (np.uint64(1) << _ROW_BITS)) - begins
                places = np.repeat(begins + counts - counts.cumsum(), counts)
                rows = table[places + np.arange(len(places))].astype(np.uint32).astype(np.int64)
            else:
                rows = scan(number)
            live: Indices = rows[own[rows] != NO_TAG]
            return live

        return find

    def _bury(self, keys: Words, changes: Mapping[bytes, bool]) -> tuple[set[bytes], Words]:
        """Remove the unwanted items with these keys. Returns the items and keys that stay."""
        held: set[bytes] = set()
        staying = [NO_KEYS]
        for match in list(self._matches(keys)):
            stays = np.array([changes.get(item, True) for item in match.items], np.bool_)
            held.update(match.items.take(stays))
            staying.append(keys_of(match.hashes[stays]))
            if len(rows := match.rows[~stays]):
                tags = self._tags[match.batch] = self._tags[match.batch].copy()
                tags[rows] = NO_TAG
                self.size, self._dead = self.size - len(rows), self._dead + len(rows)
                self.digest = (self.digest - digest_of(match.hashes[~stays])) % DIGEST_MODULUS
        return held, np.concatenate(staying)

    def _append(self, items: Items) -> Words:
        hashes = self.hashes(items)
        keys, batches = keys_of(hashes), list(self.batches)
        tags = tags_of(keys)
        self.size += len(items)
        self.digest = (self.digest + digest_of(hashes)) % DIGEST_MODULUS
        # Each batch costs every later search a little, so small ones are joined.
        if batches and len(batches[-1]) < _SMALL_BATCH and len(batches[-1].data) < CHUNK_BYTES:
            items = Items.join([batches.pop(), items])
            tags = np.concatenate([self._tags.pop(), tags])
        self.batches = [*batches, items]
        self._tags.append(tags)
        return keys

    def _bury_copies(self) -> None:
        """A set has each item once, so that removing it once is enough."""
        seen: set[bytes] = set()
        for match in list(self._matches(self._repeated)):
            for row, item in zip(match.rows.tolist(), match.items, strict=True):
                if item in seen:
                    self._tags[match.batch][row] = NO_TAG
                seen.add(item)
        self._dead, self.duplicates = self.duplicates, 0


def _spliced(keys: Words, plus: Words, minus: Words) -> Words:
    """One copy of the ascending `keys`, where np.insert after np.delete would take several."""
    changes = union_of(plus, minus)
    if len(changes) > _SMALL_BATCH:
        return union_of(np.delete(keys, keys.searchsorted(minus)), plus)
    pieces, start = [], 0
    added = among(changes, plus).tolist()
    for index, place in enumerate(keys.searchsorted(changes).tolist()):
        pieces += [keys[start:place], changes[index : index + added[index]]]
        start = place + (not added[index])
    return np.concatenate([*pieces, keys[start:]])
