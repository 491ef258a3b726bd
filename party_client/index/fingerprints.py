"""An index of each key's version, which is brought up to date at a cost that follows the changes.

Its items are fingerprints: the 8 bytes of a version, and then the key. They are on disk, and
memory has about 30 bytes for each, however long the keys are.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from party_client.index.base import CACHED_POINTS, WHOLE, Index
from party_client.index.batches import batches_of
from party_client.index.buckets import Buckets
from party_client.index.local import LocalIndex
from party_client.index.record_file import RecordFile, side_by_side
from party_client.index.spool import Spool
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.items import CHUNK_COUNT, Items
from setrelay.algebra.keys import (
    KEY_BITS,
    NO_KEYS,
    Indices,
    Mask,
    Words,
    among,
    descendants,
    digest_of,
    in_shards,
    keys_of,
    union_of,
    without,
)
from setrelay.algebra.shards import Shards, shard_sizes, shard_values
from setrelay.protocol.messages import OPENING_DEPTH

_VERSION_BYTES = 8
_TAG_BITS = 32
_KEYS_AT_ONCE = 1 << 18


def version_of(fingerprint: bytes) -> int:
    return int.from_bytes(fingerprint[:_VERSION_BYTES], "little")


def key_of(fingerprint: bytes) -> bytes:
    return fingerprint[_VERSION_BYTES:]


def fingerprint(key: bytes, version: int) -> bytes:
    return version.to_bytes(_VERSION_BYTES, "little") + key


class FingerprintIndex:
    """An `Index` that `update` changes in place, so no round may be using it then.

    It is made from batches of keys, each with its row's hash. The version of a key with several
    rows is the sum of their hashes: of the distinct ones, unless it `counts_copies`.
    """

    duplicates, excluded = 0, None
    is_normalized = is_in_memory = False

    def __init__(
        self, batches: Iterable[tuple[Items, Words]], salt: bytes, counts_copies: bool
    ) -> None:
        self.salt, self.size, self.digest = salt, 0, bytes(16)
        self._records = RecordFile()
        count, repeated = self._write(batches)
        self._by_tag, self._by_key = Buckets(_TAG_BITS, count), Buckets(KEY_BITS, count)
        shared = defaultdict[bytes, list[int]](list)
        for items, places in self._records.extensions():
            names = Items(items.data, items.starts + np.uint32(_VERSION_BYTES), items.ends)
            is_shared = among(hashes := names.hashes(salt)[:, 0], repeated)
            for item in items.take(is_shared):
                shared[key_of(item)].append(version_of(item))
            self._by_tag.add(_tags(hashes[~is_shared]), places[~is_shared])
            self._add(self.hashes(items)[~is_shared], places[~is_shared])
        shards = np.arange(1 << OPENING_DEPTH, dtype=np.uint64)
        parts = [
            (shard_sizes(*each), shard_values(*each, 0, CACHED_POINTS))
            for each in self._parts(OPENING_DEPTH, shards)
        ]
        self._sketch = Shards(*map(np.concatenate, zip(*parts, strict=True)))
        sums = (sum(own if counts_copies else set(own)) % (1 << 64) for own in shared.values())
        self.update(list(shared), np.fromiter(sums, np.uint64, len(shared)))

    def update(self, keys: Sequence[bytes], versions: Words) -> None:
        """Give each of the distinct `keys` its version. With 0, it has no row."""
        tags = _tags(
            np.concatenate([NO_KEYS, *(b.hashes(self.salt)[:, 0] for b in batches_of(keys))])
        )
        found, places = (each.tolist() for each in self._by_tag.find(tags))
        candidates = zip(found, places, self._records.read(places), strict=True)
        held = {at: (old, p) for at, p, old in candidates if old[_VERSION_BYTES:] == keys[at]}
        going, coming = list[tuple[bytes, int]](), list[tuple[bytes, int]]()
        dropped, added = list[tuple[int, int]](), list[tuple[int, int]]()
        rewritten = []
        for at, version in enumerate(versions.tolist()):
            new, (old, place) = fingerprint(keys[at], version), held.get(at, (b"", 0))
            if new == old or not (old or version):
                continue
            if not old:
                added.append((at, place := self._records.add(new)))
            elif not version:
                self._records.free(place, len(old))
                dropped.append((at, place))
            else:
                rewritten.append((new, place))
            if old:
                going.append((old, place))
            if version:
                coming.append((new, place))
        self._records.rewrite(rewritten)
        for change, pairs in ((self._by_tag.remove, dropped), (self._by_tag.add, added)):
            if pairs:
                changed, their_places = np.array(pairs, np.int64).T
                change(tags[changed], their_places)
        if going or coming:
            self._replace(going, coming)

    def hashes(self, items: Items) -> Words:
        return items.hashes(self.salt)

    def has(self, keys: Words) -> Mask:
        found = np.zeros(len(keys), np.bool_)
        found[self._by_key.find(keys)[0]] = True
        return found

    def shard_sizes(self, depth: int, prefixes: Words) -> Indices:
        if depth <= OPENING_DEPTH:
            sizes: Indices = self._sketch.sizes.reshape(1 << depth, -1).sum(axis=1)[prefixes]
            return sizes
        return np.concatenate([shard_sizes(*each) for each in self._parts(depth, prefixes)])

    def shard_values(self, depth: int, prefixes: Words, start: int, stop: int) -> Words:
        if self._sketch.covers(depth, stop):
            return self._sketch.joined(depth, prefixes, start, stop)
        return np.concatenate(
            [shard_values(*each, start, stop) for each in self._parts(depth, prefixes)]
        )

    def shard_keys(self, depth: int, prefixes: Words) -> Words:
        levels = self._by_key.depth - depth
        buckets = (
            descendants(prefixes, levels)
            if levels > 0
            else union_of(prefixes >> np.uint64(-levels))
        )
        found = (keys for keys, _ in self._by_key.contents(buckets.astype(np.int64)))
        return union_of(
            *(keys if levels >= 0 else in_shards(keys, depth, prefixes) for keys in found)
        )

    def items(self, keys: Words) -> Items:
        at, places = self._by_key.find(keys)
        return Items.of(self._records.read(places[np.unique(at, True)[1]].tolist()))

    def cargo(self, keys: Words | None = None) -> Iterator[Cargo]:
        if keys is None:
            keys = self.shard_keys(0, WHOLE)
        starts = range(0, len(keys), CHUNK_COUNT)
        return (Cargo(self.items(keys[first : first + CHUNK_COUNT])) for first in starts)

    def batches(self) -> Iterator[Items]:
        for _, places in self._by_key.contents(np.arange(1 << self._by_key.depth)):
            yield from batches_of(self._records.read(places.tolist()))

    def under(self, salt: bytes) -> Index:
        return self if salt == self.salt else self._copy(salt)

    def changed(self, changes: Mapping[bytes, bool]) -> Index:
        return self._copy(self.salt).changed(changes)

    def _copy(self, salt: bytes) -> LocalIndex:
        return LocalIndex(self.batches(), salt, store=Spool().keep)

    def _write(self, batches: Iterable[tuple[Items, Words]]) -> tuple[int, Words]:
        """Store the fingerprints. Returns their number, and the hashes of keys that come twice."""
        hashes, count = np.empty(0, np.uint64), 0
        for keys, versions in batches:
            bounds = np.arange(len(keys) + 1, dtype=np.uint32) * np.uint32(_VERSION_BYTES)
            heads = Items(versions.astype("<u8").tobytes(), bounds[:-1], bounds[1:])
            self._records.extend(side_by_side(heads, keys))
            if count + len(keys) > len(hashes):
                hashes.resize(count + count // 8 + len(keys), refcheck=False)
            hashes[count : (count := count + len(keys))] = keys.hashes(self.salt)[:, 0]
        (hashes := hashes[:count]).sort()
        return count, union_of(hashes[1:][hashes[1:] == hashes[:-1]])

    def _add(self, hashes: Words, places: Indices) -> None:
        self._by_key.add(keys_of(hashes), places)
        self.size, self.digest = self.size + len(places), digest_of(hashes, self.digest)

    def _replace(self, going: list[tuple[bytes, int]], coming: list[tuple[bytes, int]]) -> None:
        old, new = (self.hashes(Items.of([item for item, _ in each])) for each in (going, coming))
        old_places, new_places = (np.array([p for _, p in e], np.int64) for e in (going, coming))
        # Two items may share a key, which the sketch has once.
        touched = union_of(keys_of(old), keys_of(new))
        before = touched[self.has(touched)]
        self._by_key.remove(keys_of(old), old_places)
        self.size, self.digest = self.size - len(old), digest_of(old, self.digest, -1)
        self._add(new, new_places)
        after = touched[self.has(touched)]
        self._sketch = self._sketch.changed(without(after, before), without(before, after))

    def _parts(self, depth: int, prefixes: Words) -> Iterator[tuple[Words, int, Words]]:
        """The shards, some at a time, each time with their keys."""
        step = max(1, (_KEYS_AT_ONCE << depth) // max(1, self.size))
        for first in range(0, len(prefixes), step):
            yield self.shard_keys(depth, some := prefixes[first : first + step]), depth, some


def _tags(hashes: Words) -> Words:
    return hashes >> np.uint64(64 - _TAG_BITS)
