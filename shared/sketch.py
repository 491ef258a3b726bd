"""A set's size and its characteristic polynomial's values, and how two of them are compared."""

import operator
import struct
import zlib
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from shared import kernel
from shared.errors import CapacityExceeded, InputError
from shared.keys import KEY_LIMIT, NO_KEYS, Words, union_of

MAX_CAPACITY = 1 << 18
MAX_SIZE = 1 << 40

_MAGIC = b"SRSK"
_VERSION = 1
_HEADER = struct.Struct("<4sBQ")


def evaluate(keys: Words, points: int) -> Words:
    """The characteristic polynomial of `keys` at the first `points` points."""
    values: Words = kernel.evaluate(keys, np.array([0]), np.array([len(keys)]), 0, points)[0]
    return values


def are_values(values: Words) -> bool:
    """Whether these can be a set's values: in the field, and not zero, as no point is a key."""
    return not values.size or bool(values.min() > 0 and values.max() < kernel.Q)


class Sketch:
    """A summary of a set of keys, from which up to `capacity` differences can be recovered."""

    def __init__(self, size: int, values: Words) -> None:
        self._size = size
        self._values = values

    @classmethod
    def of(cls, keys: Iterable[int] | NDArray[Any], capacity: int) -> Self:
        """The sketch of `keys`, which are integers in [0, 2**54). A repeated key counts once."""
        if not isinstance(capacity, int | np.integer) or not 0 <= capacity <= MAX_CAPACITY:
            raise InputError(f"capacity must be from 0 to {MAX_CAPACITY:,}, not {capacity!r}")
        distinct = union_of(_as_keys(keys))
        return cls(len(distinct), evaluate(distinct, int(capacity) + 1))

    @property
    def size(self) -> int:
        """The number of keys in the set."""
        return self._size

    @property
    def capacity(self) -> int:
        """The largest difference that this sketch can recover."""
        return len(self._values) - 1

    @property
    def values(self) -> Words:
        """The polynomial's `capacity + 1` values, as a read-only array."""
        view = self._values.view()
        view.flags.writeable = False
        return view

    def add(self, key: int) -> None:
        """Add a key that the set lacks. A sketch cannot check that it does."""
        grown = adjusted(self, plus=_as_keys([key]))
        self._size, self._values = grown._size, grown._values

    def remove(self, key: int) -> None:
        """Remove a key that the set holds. A sketch cannot check that it does."""
        if not self._size:
            raise InputError("cannot remove a key from the sketch of an empty set")
        shrunk = adjusted(self, minus=_as_keys([key]))
        self._size, self._values = shrunk._size, shrunk._values

    def difference(self, other: "Sketch") -> tuple[set[int], set[int]]:
        """The keys only in this set and those only in `other`, or CapacityExceeded."""
        only_here, only_there = factor_ratio(self, other)
        if max(only_here.max(initial=0), only_there.max(initial=0)) >= KEY_LIMIT:
            raise overfull(self.capacity)
        return set(only_here.tolist()), set(only_there.tolist())

    def to_bytes(self) -> bytes:
        """The sketch in a versioned, checksummed form that `from_bytes` reads."""
        body = _HEADER.pack(_MAGIC, _VERSION, self._size) + self._values.astype("<u8").tobytes()
        return body + zlib.crc32(body).to_bytes(4, "little")

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The sketch that `to_bytes` wrote, or InputError."""
        body, checksum = data[:-4], data[-4:]
        if len(body) < _HEADER.size or body[:4] != _MAGIC:
            raise InputError("these bytes are not a sketch")
        _, version, size = _HEADER.unpack_from(body)
        if version != _VERSION:
            raise InputError(f"the sketch has format version {version}", "Upgrade setrelay.")
        points, ragged = divmod(len(body) - _HEADER.size, 8)
        if ragged or zlib.crc32(body).to_bytes(4, "little") != checksum:
            raise InputError("the sketch is damaged or cut short")
        values = np.frombuffer(body, "<u8", offset=_HEADER.size).astype(np.uint64)
        if not (0 < points <= MAX_CAPACITY + 1 and size <= MAX_SIZE and are_values(values)):
            raise InputError("the sketch holds a size or values that no set has")
        return cls(size, values)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        return self._size == other._size and np.array_equal(self._values, other._values)

    def __repr__(self) -> str:
        return f"Sketch(size={self.size}, capacity={self.capacity})"


def adjusted(sketch: Sketch, plus: Words = NO_KEYS, minus: Words = NO_KEYS) -> Sketch:
    """A new sketch, of the set with the keys `plus` and without the keys `minus`."""
    values = sketch.values
    if len(plus):
        values = kernel.multiply(values, evaluate(plus, len(values)))
    if len(minus):
        values = kernel.divide(values, evaluate(minus, len(values)))
    return Sketch(sketch.size + len(plus) - len(minus), values)


def factor_ratio(a: Sketch, b: Sketch) -> tuple[Words, Words]:
    """The roots of the numerator and denominator of a / b, which may be owned keys."""
    check_capacities(a.capacity, b.capacity)
    ratios = kernel.divide(a.values, b.values)[None]
    roots, counts = kernel.decode(ratios, np.array([a.size - b.size]))
    above, below = counts[0].tolist()
    if not (0 <= above <= a.size and below <= b.size):
        raise overfull(a.capacity)
    return roots[0, :above], roots[0, above : above + below]


def check_capacities(a: int, b: int) -> None:
    if a != b:
        raise InputError(
            f"the sketches have different capacities, {a:,} and {b:,}",
            "Make both with the same capacity.",
        )


def overfull(
    capacity: int, hint: str = "Use a larger capacity on every party."
) -> CapacityExceeded:
    return CapacityExceeded(
        f"the sets differ in more items than the capacity of {capacity:,}", hint
    )


def over_capacity(capacity: int) -> CapacityExceeded:
    """The same, for a round, which can do without a capacity."""
    return overfull(capacity, "Raise --capacity on every party, or leave it out.")


def _as_keys(keys: Iterable[int] | NDArray[Any]) -> Words:
    wrong = InputError("keys must be integers from 0 to 2**54 - 1")
    if not isinstance(keys, np.ndarray) or keys.dtype.kind not in "iu":
        try:
            keys = np.fromiter(map(operator.index, keys), np.int64)
        except (TypeError, OverflowError):
            raise wrong from None
    if keys.ndim != 1 or (len(keys) and not 0 <= int(keys.min()) <= int(keys.max()) < KEY_LIMIT):
        raise wrong
    return keys.astype(np.uint64, copy=False)
