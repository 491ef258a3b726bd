import itertools
from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st

from party_client import CapacityExceeded, SetRelayError, Sketch, Summary
from setrelay.algebra.sketch import shards_of
from setrelay.algebra.summary import read_owned
from setrelay.kernel import P, Q
from tests.support.kernels import slow_twin

M = 2**54


@st.composite
def families(draw):
    pool = sorted(draw(st.sets(st.integers(0, M - 1), min_size=1, max_size=12)))
    common = draw(st.sets(st.integers(0, M - 1), max_size=10))
    parts = draw(st.lists(st.sets(st.sampled_from(pool)), min_size=1, max_size=6))
    labels = draw(st.sets(st.integers(1, 1022), min_size=len(parts), max_size=len(parts)))
    return {label: common | part for label, part in zip(labels, parts, strict=True)}


def owners_of(sets):
    differing = set.union(*sets.values()) - set.intersection(*sets.values())
    return {key: min(label for label in sets if key in sets[label]) for key in differing}


def summaries(sets, capacity):
    return [Summary.of(Sketch.of(held, capacity), label) for label, held in sets.items()]


def check(summary, sets, capacity):
    owners, common = owners_of(sets), set.intersection(*sets.values())
    assert summary.owners == owners
    assert summary.members == set(sets)
    assert summary.intersection == Sketch.of(common, capacity)
    assert summary.union == Sketch.of(common | set(owners), capacity)
    owned = [*common, *(key + M * label for key, label in owners.items())]
    assert summary.owned_union.values.tolist() == [
        reduce(lambda value, key: value * (P - j - key) % Q, owned, 1) for j in range(capacity + 1)
    ]


@slow_twin
def test_every_triple_of_small_sets(kernel_path):
    universe = [0, 1, M - 1]
    subsets = [set(c) for size in range(4) for c in itertools.combinations(universe, size)]
    for triple in itertools.product(subsets, repeat=3):
        sets = dict(enumerate(triple, 1))
        a, b, c = summaries(sets, 2)
        if len(owners_of(sets)) <= 2:
            check(c.merge(a).merge(b), sets, 2)
        else:
            with pytest.raises(CapacityExceeded):
                c.merge(a).merge(b)


@slow_twin
@given(families(), st.randoms())
def test_merge_order_never_matters(kernel_path, sets, rng):
    capacity = len(owners_of(sets))
    known = summaries(sets, capacity)
    whole = reduce(Summary.merge, known)
    check(whole, sets, capacity)
    for _ in range(6):
        known.append(rng.choice(known).merge(rng.choice(known)))
    rng.shuffle(known)
    assert reduce(Summary.merge, known) == whole == whole.merge(whole)
    assert Summary.merge_all(known) == whole


@slow_twin
@given(families().filter(owners_of), st.randoms())
def test_order_never_decides_success(kernel_path, sets, rng):
    known = summaries(sets, len(owners_of(sets)) - 1)
    rng.shuffle(known)
    with pytest.raises(CapacityExceeded):
        Summary.merge_all(known)


@slow_twin
@given(families())
def test_the_papers_three_readings(kernel_path, sets):
    owners = owners_of(sets)
    d, owned = len(owners), {key + M * label for key, label in owners.items()}
    summary, doubled = (Summary.merge_all(summaries(sets, capacity)) for capacity in (d, 2 * d))

    assert set(read_owned(summary.intersection, summary.owned_union).tolist()) == owned
    for held in sets.values():
        assert summary.union.difference(Sketch.of(held, d)) == (set(owners) - held, set())
        own = shards_of(Sketch.of(held, 2 * d))
        above, below = shards_of(doubled.owned_union).compare(own, owned=True)
        assert (set(above.tolist()), set(below.tolist())) == (owned, held & set(owners))


def test_a_summary_keeps_its_own_copy_of_a_sketch():
    sketch = Sketch.of([1], 2)
    summary = Summary.of(sketch, 1)
    sketch.add(2)
    summary.intersection.add(3)
    assert summary.intersection == Sketch.of([1], 2)


@pytest.mark.parametrize("label", [0, 1023, "1"])
def test_bad_labels_are_refused(label):
    with pytest.raises(SetRelayError, match="label"):
        Summary.of(Sketch.of([], 1), label)


def test_one_label_cannot_stand_for_two_sets():
    with pytest.raises(SetRelayError, match="same label"):
        Summary.of(Sketch.of([1], 2), 1).merge(Summary.of(Sketch.of([2], 2), 1))
