from functools import partial

import numpy as np
import pytest

from setrelay.algebra.keys import KEY_LIMIT, union_of
from setrelay.algebra.pointers import Pointers
from setrelay.algebra.shards import shard_keys
from setrelay.protocol.delivery import Held


@pytest.mark.parametrize("size", [1, 2, 100, 200_000])
@pytest.mark.parametrize("count", [1, 7, 500, 16_384])
def test_they_lead_to_just_those_keys(size, count):
    chance = np.random.default_rng([size, count])
    own = union_of(chance.integers(KEY_LIMIT, size=size, dtype=np.uint64))
    keys = np.sort(chance.choice(own, min(count, size), replace=False))
    held = Held.of(keys, size)
    assert np.array_equal(held.follow(len(keys), partial(shard_keys, own)), keys)
    bits = 8 * len(held.bits) + 64 * len(held.values)
    assert bits <= len(keys) * (np.log2(size / len(keys)) + 13) + 400


def test_keys_at_both_ends():
    own = np.array([0, 1, KEY_LIMIT - 1], np.uint64)
    assert np.array_equal(Held.of(own, 3).follow(3, partial(shard_keys, own)), own)


def test_too_many_keys_that_begin_alike_give_no_answer():
    own = np.arange(1000, dtype=np.uint64)
    assert Pointers.to(own[::2], len(own)).follow(partial(shard_keys, own)) is None
