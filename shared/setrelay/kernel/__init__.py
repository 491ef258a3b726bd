"""Hashing and field arithmetic on NumPy arrays, in C where it is built and in Python where not.

Every function raises ValueError on bad input and may be called from several threads at once.
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from setrelay.kernel import twin

try:
    import setrelay.kernel._native as _native
except ImportError:
    _native_paths: tuple[str, ...] = ()
else:
    _native_paths = _native.paths()

P, Q = twin.P, twin.Q
PATHS: tuple[str, ...] = (*_native_paths, "python")
"""The implementations that run on this machine, best first."""

_MAX_POINTS = 2**30
_Integer = TypeVar("_Integer", bound=np.integer[Any])
_path = PATHS[0]


def current() -> str:
    """The name of the path in use."""
    return _path


def select(name: str) -> None:
    """Use one of PATHS from now on, in every thread. All of them give the same results."""
    global _path
    if name not in PATHS:
        raise ValueError(f"no kernel path {name!r} here: choose from {', '.join(PATHS)}")
    _path = name


def hash_items(
    salt: bytes,
    data: bytes | bytearray | memoryview | NDArray[np.uint8],
    starts: NDArray[np.uint32],
    ends: NDArray[np.uint32],
) -> NDArray[np.uint64]:
    """SipHash-2-4-128 of each data[start:end], as a row of two little-endian words."""
    if len(salt) != 16:
        raise ValueError("a salt must have 16 bytes")
    view = memoryview(data)  # type: ignore[arg-type, unused-ignore]
    if not view.c_contiguous:
        raise ValueError("data must be contiguous")
    starts, ends = _array("starts", starts, np.uint32, 1), _array("ends", ends, np.uint32, 1)
    if starts.shape != ends.shape:
        raise ValueError("starts and ends must have the same length")
    if (path := _path) == "python":
        return twin.hash_items(salt, view.tobytes(), starts, ends)
    hashes = np.empty((len(starts), 2), np.uint64)
    _native.hash_items(path, salt, view, starts, ends, hashes)
    return hashes


def evaluate(
    keys: NDArray[np.uint64],
    begins: NDArray[np.int64],
    ends: NDArray[np.int64],
    start: int,
    stop: int,
) -> NDArray[np.uint64]:
    """Row r is the characteristic polynomial of keys[begins[r]:ends[r]] at points [start, stop)."""
    keys = _array("keys", keys, np.uint64, 1)
    begins, ends = _array("begins", begins, np.int64, 1), _array("ends", ends, np.int64, 1)
    if begins.shape != ends.shape:
        raise ValueError("begins and ends must have the same length")
    if not 0 <= start <= stop <= _MAX_POINTS:
        raise ValueError(f"points must satisfy 0 <= start <= stop <= {_MAX_POINTS}")
    if (path := _path) == "python":
        return twin.evaluate(keys, begins, ends, int(start), int(stop))
    values = np.empty((len(begins), stop - start), np.uint64)
    _native.evaluate(path, keys, begins, ends, start, stop, values)
    return values


def multiply(a: NDArray[np.uint64], b: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The element-wise product in the field."""
    return _element_wise("multiply", a, b)


def divide(a: NDArray[np.uint64], b: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The element-wise quotient in the field. No divisor may be zero."""
    return _element_wise("divide", a, b)


def decode(
    ratios: NDArray[np.uint64],
    gaps: NDArray[np.int64],
    known: NDArray[np.uint64] | None = None,
) -> tuple[NDArray[np.uint64], NDArray[np.int64]]:
    """Recover A - B and B - A from each row f_A / f_B at points [0, p) and its gap |A| - |B|.

    Returns (roots, counts). With (a, b) = counts[r], roots[r] holds the a keys of A - B, then
    the b keys of B - A, each part ascending, then zeros. A row that no two sets of a + b < p keys
    explain has counts (-1, -1) and only zeros.

    `known` lists keys that are likely roots. It saves time and never changes the result.
    """
    ratios, gaps = _array("ratios", ratios, np.uint64, 2), _array("gaps", gaps, np.int64, 1)
    known = np.empty(0, np.uint64) if known is None else _array("known", known, np.uint64, 1)
    rows, points = ratios.shape
    if len(gaps) != rows:
        raise ValueError("there must be one gap for each row of ratios")
    if not 1 <= points <= _MAX_POINTS:
        raise ValueError(f"a row must have from 1 to {_MAX_POINTS} points")
    if (path := _path) == "python":
        return twin.decode(ratios, gaps, known)
    roots, counts = np.empty(ratios.shape, np.uint64), np.empty((rows, 2), np.int64)
    _native.decode(path, ratios, gaps, known, points, roots, counts)
    return roots, counts


def _element_wise(name: str, a: NDArray[np.uint64], b: NDArray[np.uint64]) -> NDArray[np.uint64]:
    a, b = _array("a", a, np.uint64), _array("b", b, np.uint64)
    if a.shape != b.shape:
        raise ValueError(f"shapes {a.shape} and {b.shape} differ")
    if (path := _path) == "python":
        return np.asarray(getattr(twin, name)(a, b))
    getattr(_native, name)(path, a, b, results := np.empty(a.shape, np.uint64))
    return results


def _array(
    name: str, value: NDArray[Any], dtype: type[_Integer], ndim: int | None = None
) -> NDArray[_Integer]:
    """The same integers as an aligned, contiguous array of dtype, copied only if need be."""
    array = np.asarray(value)
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must have {ndim} dimension(s), not {array.ndim}")
    if array.dtype != dtype and array.size:
        limits = np.iinfo(dtype)
        is_integer = array.dtype.kind in "iu"
        if not (is_integer and limits.min <= int(array.min()) <= int(array.max()) <= limits.max):
            raise ValueError(f"{name} must hold integers that fit {limits.dtype}")
    array = np.asarray(array, dtype, order="C")
    return array if array.flags.aligned else array.copy()
