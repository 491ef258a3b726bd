"""The multi-party IBLT that setrelay is compared with."""

import numpy as np
import pytest

from benchmarks import inputs
from benchmarks.baselines import iblt


@pytest.mark.parametrize("parties", [2, 3, 8])
def test_each_party_learns_what_it_holds_and_lacks(parties):
    random, pool = np.random.default_rng(parties), inputs.keys(3000)
    sets = [pool[random.random(len(pool)) > 0.05] for _ in range(parties)]
    plain = [set(keys.tolist()) for keys in sets]
    differing = set.union(*plain) - set.intersection(*plain)
    cells = iblt.cells_for(np.array(sorted(differing), np.uint64))
    tables = [iblt.encode(keys, cells) for keys in sets]
    for table, own in zip(tables, plain, strict=True):
        held, lacked = iblt.decode(sum(tables) % iblt.PRIME, table, parties)
        assert held.tolist() == sorted(differing & own)
        assert lacked.tolist() == sorted(differing - own)


def test_equal_sets_have_no_difference():
    table = iblt.encode(inputs.keys(100), 30)
    assert [len(part) for part in iblt.decode(3 * table, table, 3)] == [0, 0]


def test_an_overfull_table_says_so():
    ours, theirs = (iblt.encode(inputs.keys(100, seed), 90) for seed in (1, 2))
    assert iblt.decode(ours + theirs, ours, 2) is None
