import itertools
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from party_client import CapacityExceeded, SetRelayError, Sketch
from party_client.index.base import WHOLE
from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from tests.support.kernels import slow_twin

TOP = 2**54 - 1
keys = st.integers(0, TOP)


def subsets(universe):
    sizes = range(len(universe) + 1)
    return [set(chosen) for size in sizes for chosen in itertools.combinations(universe, size)]


def test_check_vector(kernel_path):
    assert Sketch.of([0, 1, TOP], capacity=2).values.tolist() == [
        1429324063487794360,
        13311070867186536289,
        6669485168652594157,
    ]


@slow_twin
@pytest.mark.parametrize("capacity", range(6))
def test_every_pair_of_small_sets(kernel_path, capacity):
    sets = [(held, Sketch.of(held, capacity)) for held in subsets([0, 1, 2, 2**32, TOP])]
    for (a, sketch_a), (b, sketch_b) in itertools.product(sets, repeat=2):
        # Shared keys cancel before decoding, so the slow twin gets each difference only once.
        if kernel_path == "python" and a & b:
            continue
        if len(a ^ b) <= capacity:
            assert sketch_a.difference(sketch_b) == (a - b, b - a)
        else:
            with pytest.raises(CapacityExceeded):
                sketch_a.difference(sketch_b)


@given(st.sets(keys, max_size=20), st.sets(keys, max_size=20), st.sets(keys), st.integers(0, 3))
def test_a_difference_within_capacity_decodes(kernel_path, a, b, common, spare):
    a, b = a | common, b | common
    capacity = len(a ^ b) + spare
    assert Sketch.of(a, capacity).difference(Sketch.of(b, capacity)) == (a - b, b - a)


@given(st.sets(keys, min_size=1, max_size=40), st.data())
def test_an_overfull_sketch_is_refused(kernel_path, differing, data):
    a = {key for key in differing if data.draw(st.booleans())}
    capacity = data.draw(st.integers(0, len(differing) - 1))
    with pytest.raises(CapacityExceeded):
        Sketch.of(a, capacity).difference(Sketch.of(differing - a, capacity))


def test_far_sets_never_decode_under_any_salt(kernel_path):
    sides = [batches_of(map(str, side)) for side in (range(1, 30), range(50, 100))]
    for salt in range(200):
        a, b = (
            Sketch.of(LocalIndex(side, salt.to_bytes(16)).shard_keys(0, WHOLE), 4) for side in sides
        )
        with pytest.raises(CapacityExceeded):
            a.difference(b)


@pytest.mark.parametrize(
    ("a", "b", "capacity"), [({6, 8, 19}, {5, 13, 14}, 1), (range(1, 30), range(50, 100), 4)]
)
def test_small_keys_do_not_collide_as_products(kernel_path, a, b, capacity):
    with pytest.raises(CapacityExceeded, match=f"capacity of {capacity}"):
        Sketch.of(a, capacity).difference(Sketch.of(b, capacity))


def test_exactly_the_capacity_on_one_side(kernel_path):
    full, empty = Sketch.of([0, 1, 2, TOP], 4), Sketch.of([], 4)
    assert full.difference(empty) == ({0, 1, 2, TOP}, set())
    assert empty.difference(full) == (set(), {0, 1, 2, TOP})


def test_add_and_remove(kernel_path):
    sketch = Sketch.of([1, 2], 3)
    sketch.add(7)
    sketch.remove(1)
    assert sketch == Sketch.of([2, 7], 3) != Sketch.of([2, 8], 3)
    assert sketch.size == 2
    with pytest.raises(SetRelayError, match="empty"):
        Sketch.of([], 3).remove(1)


@pytest.mark.parametrize(
    "given_keys",
    [
        [3, 1, 1, 2],
        iter([1, 2, 3]),
        np.array([1, 2, 3], np.int8),
        np.arange(1, 4, dtype="u8")[::-1],
    ],
)
def test_keys_in_any_form(given_keys):
    assert Sketch.of(given_keys, 2) == Sketch.of({1, 2, 3}, 2)


@pytest.mark.parametrize(
    "bad", [[-1], [2**54], [2**70], [1.5], ["1"], np.array([1.0]), np.array([[1]]), None]
)
def test_bad_keys_are_refused(bad):
    with pytest.raises(SetRelayError, match="keys must be integers"):
        Sketch.of(bad, 2)


@pytest.mark.parametrize("capacity", [-1, 2**18 + 1, 1.5])
def test_bad_capacities_are_refused(capacity):
    with pytest.raises(SetRelayError, match="capacity must be"):
        Sketch.of([], capacity)


def test_capacities_must_match():
    with pytest.raises(SetRelayError, match="different capacities"):
        Sketch.of([], 2).difference(Sketch.of([], 3))


def test_bytes_round_trip_and_any_damage_is_seen():
    sketch = Sketch.of(range(9), 5)
    data = sketch.to_bytes()
    assert Sketch.from_bytes(data) == sketch
    for position in range(len(data)):
        flipped = data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :]
        for damaged in (flipped, data[:position]):
            with pytest.raises(SetRelayError):
                Sketch.from_bytes(damaged)


def test_bytes_with_a_zero_value_are_refused():
    body = Sketch.of([1], 1).to_bytes()[:-12] + bytes(8)
    with pytest.raises(SetRelayError, match="no set has"):
        Sketch.from_bytes(body + zlib.crc32(body).to_bytes(4, "little"))
