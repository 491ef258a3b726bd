"""Compact references to keys that a party already holds.

The relay does not know the party's other keys, so it sends each key's first bits. A few other keys
will begin the same way, and a small sketch tells those apart.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from setrelay.algebra.keys import KEY_BITS, Words, among, prefixes_of, union_of, without
from setrelay.algebra.shards import Shards
from setrelay.errors import CapacityExceeded

MAX_VALUES = 256


@dataclass(frozen=True)
class Pointers:
    """References to some keys: their `depth`-bit `prefixes`, and `values` of their sketch."""

    depth: int
    prefixes: Words
    values: Words

    @classmethod
    def to(cls, keys: Words, set_size: int) -> Self:
        """Point to the ascending `keys` (at least one) within a set of `set_size` keys."""
        pairs = len(keys) * max(set_size, 1)
        shallowest = min(KEY_BITS, max(1, math.ceil(math.log2(pairs / 128))))
        depth = min(
            range(shallowest, KEY_BITS + 1),
            key=lambda depth: len(keys) * depth + 64 * _values_for(pairs, depth),
        )
        points = _values_for(pairs, depth)
        values = Shards.of(keys, 0, points).values[0] if points else keys[:0]
        return cls(depth, prefixes_of(keys, depth), values)

    def follow(self, own_keys: Callable[[int, Words], Words]) -> Words | None:
        """The keys, or None if too many others begin alike. `own_keys` lists some shards' keys."""
        found = own_keys(self.depth, union_of(self.prefixes))
        strays = len(found) - len(self.prefixes)
        if not 0 <= strays < max(1, len(self.values)):
            return None
        if not strays:
            return found
        meant = Shards(np.array([len(self.prefixes)]), self.values[None, : strays + 1])
        try:
            extra, unknown = Shards.of(found, 0, strays + 1).compare(meant)
        except CapacityExceeded:
            return None
        return without(found, extra) if among(extra, found).all() and not len(unknown) else None


def _values_for(pairs: int, depth: int) -> int:
    """Enough values to tell apart chance prefix matches, in all but about 1 case in 100,000."""
    expected = pairs / 2**depth
    is_exact = expected < 1e-5 or depth == KEY_BITS
    return 0 if is_exact else math.ceil(expected + 4.5 * expected**0.5) + 3


def pack_ascending(numbers: Words) -> tuple[int, bytes]:
    """Elias-Fano code the offsets from the first number. Returns the low-bit count and the data."""
    offsets = numbers - numbers[0]
    low = max(0, (int(offsets[-1]) // len(numbers)).bit_length() - 1)
    bits = np.unpackbits(offsets.astype("<u8").view(np.uint8), bitorder="little").reshape(-1, 64)
    places = (offsets >> np.uint64(low)).astype(np.int64) + np.arange(len(numbers))
    high = np.zeros(places[-1] + 1, np.uint8)
    high[places] = 1
    return low, np.packbits(np.append(bits[:, :low], high), bitorder="little").tobytes()


def unpack_ascending(first: int, count: int, low: int, data: bytes) -> Words:
    """The inverse of `pack_ascending`. Raises ValueError."""
    if len(data) > count * (low + 3) // 8 + 1:
        raise ValueError("there are too many bits")
    stream = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
    places = np.flatnonzero(stream[count * low :])
    if len(places) != count:
        raise ValueError("the count of numbers does not match the rows")
    bits = np.zeros((count, 64), np.uint8)
    bits[:, :low] = stream[: count * low].reshape(count, low)
    lows = np.packbits(bits, bitorder="little").view("<u8")
    highs = (places - np.arange(count)).astype(np.uint64)
    numbers: Words = np.uint64(first) + (highs << np.uint64(low) | lows)
    return numbers
