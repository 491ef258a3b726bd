"""The monitor's index, against a dict and against an index that is made afresh."""

from random import Random

import numpy as np
import pytest

from party_client.index.base import WHOLE
from party_client.index.fingerprints import FingerprintIndex, fingerprint
from party_client.index.local import LocalIndex
from setrelay.algebra.items import Items

SALT = bytes(range(16))


def made(pairs, counts_copies=True):
    keys, hashes = Items.of([key for key, _ in pairs]), np.array([h for _, h in pairs], np.uint64)
    halves = (slice(len(pairs) // 2), slice(len(pairs) // 2, None))
    return FingerprintIndex([(keys.take(h), hashes[h]) for h in halves], SALT, counts_copies)


def assert_holds(index, versions):
    items = [fingerprint(key, version) for key, version in versions.items() if version]
    fresh = LocalIndex([Items.of(items)], SALT)
    keys = fresh.shard_keys(0, WHOLE)
    assert (index.size, index.digest) == (len(items), fresh.digest)
    assert list(index.items(keys)) == list(fresh.items(keys))
    assert sorted(item for cargo in index.cargo() for item in cargo.items) == sorted(items)
    assert index.under(bytes(16)).digest == fresh.under(bytes(16)).digest
    for depth, stop in ((0, 17), (3, 250), (8, 40), (11, 3)):
        shards = depth, np.arange(0, 1 << depth, 3, dtype=np.uint64)
        assert np.array_equal(index.shard_keys(*shards), fresh.shard_keys(*shards))
        assert np.array_equal(index.shard_sizes(*shards), fresh.shard_sizes(*shards))
        assert np.array_equal(*(each.shard_values(*shards, 1, stop) for each in (index, fresh)))


@pytest.mark.parametrize("size", [0, 3000])
def test_it_follows_any_changes_and_grows(size):
    random = Random(size)

    def key(number):
        return b"%d" % number * (1 + 40 * (number % 100 == 0))

    versions = {key(n): random.getrandbits(64) for n in range(size)}
    index = made(list(versions.items()))
    for _ in range(6):
        numbers = random.sample(range(8000), 1500)
        changes = {key(n): random.choice([0, random.getrandbits(64), 5]) for n in numbers}
        index.update(list(changes), np.array(list(changes.values()), np.uint64))
        versions |= changes
    assert_holds(index, versions)


@pytest.mark.parametrize(("counts_copies", "version"), [(True, 12), (False, 7)])
def test_rows_with_one_key_add_up(counts_copies, version):
    index = made([(b"a", 5), (b"b", 1), (b"a", 2), (b"a", 5)], counts_copies)
    assert_holds(index, {b"a": version, b"b": 1})


def test_a_queue_does_not_make_it_grow():
    index, sizes = made([(b"%06d" % n, 1) for n in range(500)]), set()
    for first in range(0, 20_000, 250):
        for start, version in ((first, 0), (first + 500, 1)):
            keys = [b"%06d" % n for n in range(start, start + 250)]
            index.update(keys, np.full(250, version, np.uint64))
        sizes.add((index._records._size, index._by_key._hashes.size, index._by_tag._hashes.size))
    assert len(sizes) == 1
