"""Sketches of many shards at once, one to a row."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from setrelay import kernel
from setrelay.algebra.keys import (
    NO_KEYS,
    Indices,
    Words,
    descendants,
    prefixes_of,
    shard_bounds,
    split_owners,
)
from setrelay.errors import CapacityExceeded, InputError

# Two standard errors of the variance of 256 gaps.
_NOISE = 0.18


def shard_sizes(keys: Words, depth: int, prefixes: Words) -> Indices:
    """How many of the ascending `keys` lie in each shard."""
    begins, ends = shard_bounds(keys, depth, prefixes)
    return ends - begins


def shard_keys(keys: Words, depth: int, prefixes: Words) -> Words:
    """Those of the ascending `keys` that lie in the shards."""
    begins, ends = shard_bounds(keys, depth, prefixes)
    if len(prefixes) == 1:
        return keys[begins[0] : ends[0]]
    counts = ends - begins
    found: Words = keys[np.repeat(ends - counts.cumsum(), counts) + np.arange(counts.sum())]
    return found


def shard_values(keys: Words, depth: int, prefixes: Words, start: int, stop: int) -> Words:
    """Each shard's values at the points [start, stop). The `keys` are ascending."""
    return kernel.evaluate(keys, *shard_bounds(keys, depth, prefixes), start, stop)


def decode_shards(
    depth: int,
    prefixes: Words,
    ratios: Words,
    gaps: Indices,
    known: Words = NO_KEYS,
    owned: bool = False,
) -> tuple[Words, Words, Words]:
    """The keys only in A, those only in B, and the shards that were too full to decode."""
    roots, counts = kernel.decode(ratios, gaps, known)
    columns = np.arange(ratios.shape[1])
    in_a = columns < counts[:, :1]
    in_either = columns < counts.sum(axis=1, keepdims=True)
    keys = split_owners(roots)[0] if owned else roots
    strays = in_either & (prefixes_of(keys, depth) != prefixes[:, None])
    failed = (counts[:, 0] < 0) | strays.any(axis=1)
    in_either[failed] = False
    return roots[in_either & in_a], roots[in_either & ~in_a], prefixes[failed]


def estimate_difference(gaps: Indices) -> Indices:
    """How far apart two sets are, from the gaps between their shards' sizes (the last axis).

    Each differing key adds 1 or -1 to a random shard, so the gaps' variance counts the keys.
    """
    shards = gaps.shape[-1]
    spread = gaps.var(axis=-1, ddof=1) * shards
    least = np.abs(gaps).sum(axis=-1)
    # Where one set nearly contains the other, `least` is nearly exact and the variance only noisy.
    spread -= _NOISE * least * (np.abs(gaps.sum(axis=-1)) >= 0.98 * least)
    estimate: Indices = np.maximum(spread, least).astype(np.int64)
    return estimate


@dataclass(frozen=True, eq=False)
class Shards:
    """A whole set, as the sketch of every shard at one depth. At depth 0 that is one sketch."""

    sizes: Indices
    values: Words

    @classmethod
    def of(cls, keys: Words, depth: int, points: int) -> Self:
        shards = (keys, depth, np.arange(1 << depth, dtype=np.uint64))
        return cls(shard_sizes(*shards), shard_values(*shards, 0, points))

    @property
    def depth(self) -> int:
        return len(self.sizes).bit_length() - 1

    @property
    def capacity(self) -> int:
        return self.values.size - len(self.sizes)

    def changed(self, plus: Words = NO_KEYS, minus: Words = NO_KEYS) -> "Shards":
        """The sketch of this set with the ascending keys `plus` added and `minus` removed."""
        more, less = (Shards.of(keys, self.depth, self.values.shape[1]) for keys in (plus, minus))
        values = kernel.divide(kernel.multiply(self.values, more.values), less.values)
        return Shards(self.sizes + more.sizes - less.sizes, values)

    def covers(self, depth: int, points: int) -> bool:
        return depth <= self.depth and points <= self.values.shape[1]

    def joined(self, depth: int, prefixes: Words, start: int, stop: int) -> Words:
        """The values of larger shards, each the product of those that it splits into."""
        values = self.values[descendants(prefixes, self.depth - depth), start:stop]
        while len(values) > len(prefixes):
            values = kernel.multiply(values[::2], values[1::2])
        return values

    def compare(
        self, other: "Shards", known: Words = NO_KEYS, owned: bool = False
    ) -> tuple[Words, Words]:
        """The keys only here and only there, ascending. Keys in `known` need no factoring.

        With `owned`, the keys of a whole set may carry owners.
        """
        if self.capacity != other.capacity:
            raise InputError(
                f"the sketches have different capacities, {self.capacity:,} and {other.capacity:,}",
                "Make both with the same capacity.",
            )
        prefixes = np.arange(len(self.sizes), dtype=np.uint64)
        ratios, gaps = kernel.divide(self.values, other.values), self.sizes - other.sizes
        here, there, failed = decode_shards(self.depth, prefixes, ratios, gaps, known, owned)
        if len(failed) or (shard_sizes(here, self.depth, prefixes) > self.sizes).any():
            raise overfull(self.capacity)
        return here, there


def overfull(
    capacity: int, hint: str = "Use a larger capacity on every party."
) -> CapacityExceeded:
    cause = f"the sets differ in more items than the capacity of {capacity:,}"
    return CapacityExceeded(cause, hint)


def over_capacity(capacity: int) -> CapacityExceeded:
    """The `overfull` error with the hint for a round, which can run without a capacity."""
    return overfull(capacity, "Raise --capacity on every party, or leave it out.")
