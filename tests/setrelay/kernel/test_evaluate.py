import numpy as np
import pytest
from flint import nmod_poly

from setrelay import kernel
from setrelay.kernel import P, Q, twin
from tests.support.kernels import slow_twin

pytestmark = pytest.mark.usefixtures("kernel_path")

KEYS = np.random.default_rng(1).integers(0, twin.KEY_LIMIT, 400, np.uint64)
KEYS[5:9] = 0, 1, twin.KEY_LIMIT - 1, twin.KEY_LIMIT - 1


def flint_values(keys, start, stop):
    f = nmod_poly([1], Q)
    for key in keys.tolist():
        f *= nmod_poly([-key % Q, 1], Q)
    return [int(f(P - j)) for j in range(start, stop)]


def test_check_vector():
    values = kernel.evaluate(np.array([0, 1, 2**54 - 1], np.uint64), [0], [3], 0, 3)
    assert values.tolist() == [[1429324063487794360, 13311070867186536289, 6669485168652594157]]


@pytest.mark.parametrize("points", [0, 1, 5, 6, 8, 9, 17, 23, 24, 127, 128, 511, 512, 513, 1025])
@pytest.mark.parametrize("start", [0, 2**30 - 1025])
def test_every_group_size_matches_flint(start, points):
    values = kernel.evaluate(KEYS, [1], [384], start, start + points)
    assert values.tolist() == [flint_values(KEYS[1:384], start, start + points)]


@pytest.mark.parametrize("points", [3, 25, 130])
def test_every_shard_size_matches_flint(points):
    sizes = np.r_[0:70, 126:131]
    values = kernel.evaluate(KEYS, 400 - sizes, np.full(len(sizes), 400), 7, 7 + points)
    assert values.tolist() == [flint_values(KEYS[400 - n :], 7, 7 + points) for n in sizes]


@slow_twin
@pytest.mark.parametrize(
    ("size", "points"), [(768, 768), (1024, 1024), (1025, 1025), (2048 + 130, 1500), (769, 4097)]
)
def test_doubling_matches_flint(size, points):
    keys = np.random.default_rng(size).integers(0, twin.KEY_LIMIT, size, np.uint64)
    values = kernel.evaluate(keys, [0], [size], 3, 3 + points)
    assert values.tolist() == [flint_values(keys, 3, 3 + points)]


def test_nothing_to_evaluate():
    assert kernel.evaluate(KEYS, [], [], 0, 4).shape == (0, 4)
    assert kernel.evaluate(KEYS[:0], [0], [0], 0, 2).tolist() == [[1, 1]]


@pytest.mark.parametrize("position", range(11))
@pytest.mark.parametrize("bad", [twin.KEY_LIMIT, 2**64 - 1])
def test_only_the_keys_in_a_shard_are_checked(position, bad):
    keys = KEYS[:11].copy()
    keys[position] = bad
    kernel.evaluate(keys, [0, position + 1], [position, 11], 0, 2)
    with pytest.raises(ValueError, match="key"):
        kernel.evaluate(keys, [0], [11], 0, 2)


@pytest.mark.parametrize(
    ("begins", "ends", "start", "stop"),
    [
        ([-1], [1], 0, 1),
        ([2], [1], 0, 1),
        ([0], [401], 0, 1),
        ([-(2**63)], [2**63 - 1], 0, 1),
        ([0, 1], [1], 0, 1),
        ([[0]], [[1]], 0, 1),
        ([0.5], [1], 0, 1),
        ([0], [1], -1, 1),
        ([0], [1], 2, 1),
        ([0], [1], 2**64, 2**64 + 1),
    ],
)
def test_bad_input(begins, ends, start, stop):
    with pytest.raises(ValueError):
        kernel.evaluate(KEYS, begins, ends, start, stop)
