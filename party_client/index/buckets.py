"""A hash table in two NumPy arrays, whose batches of changes cost the same at any size."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from setrelay.algebra.keys import Indices, Words

_MOST_IN_A_BUCKET = 256  # on average
_AT_ONCE = 2048


class Buckets:
    """Maps random `bits`-bit hashes to positive numbers. A hash may be in it several times.

    A bucket has the hashes that begin with the same `depth` bits.
    """

    _hashes: NDArray[Any]
    _numbers: NDArray[Any]

    def __init__(self, bits: int, expected: int) -> None:
        self._bits = bits
        self._allocate(expected, np.uint32)

    def add(self, hashes: Words, numbers: Indices) -> None:
        if len(numbers) and numbers.max() > np.iinfo(self._numbers.dtype).max:
            self._numbers = self._numbers.astype(np.int64)
        order = hashes.argsort()
        while not self._place(hashes[order], numbers[order]):
            self._grow(len(hashes))

    def find(self, hashes: Words) -> tuple[Indices, Indices]:
        """For each match, the place of its hash among these, and its number."""
        places, buckets, columns = self._cells(hashes)
        return places, self._numbers[buckets, columns].astype(np.int64)

    def remove(self, hashes: Words, numbers: Indices) -> None:
        places, buckets, columns = self._cells(hashes)
        own = self._numbers[buckets, columns] == numbers[places]
        self._numbers[buckets[own], columns[own]] = 0

    def contents(self, buckets: Indices) -> Iterator[tuple[Words, Indices]]:
        """The hashes and numbers in these buckets, some at a time."""
        for first in range(0, len(buckets), _AT_ONCE):
            numbers = self._numbers[some := buckets[first : first + _AT_ONCE]]
            is_used = numbers > 0
            yield self._hashes[some][is_used].astype(np.uint64), numbers[is_used].astype(np.int64)

    def _allocate(self, expected: int, kind: Any) -> None:
        self.depth = max(0, math.ceil(math.log2(max(1, expected) / _MOST_IN_A_BUCKET)))
        load = expected / (1 << self.depth)
        # Six standard deviations above the mean.
        shape = 1 << self.depth, math.ceil(load + 6 * math.sqrt(load)) + 8
        self._expected = expected
        self._hashes = np.zeros(shape, np.uint32 if self._bits <= 32 else np.uint64)
        self._numbers = np.zeros(shape, kind)
        self._filled = np.zeros(shape[0], np.int64)  # including cells that have been emptied

    def _buckets_of(self, hashes: Words) -> Indices:
        return (hashes >> np.uint64(self._bits - self.depth)).astype(np.int64)

    def _cells(self, hashes: Words) -> tuple[Indices, Indices, Indices]:
        buckets, own = self._buckets_of(hashes), hashes.astype(self._hashes.dtype)
        matches, width = [np.empty(0, np.int64)], self._hashes.shape[1]
        for first in range(0, len(hashes), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            matches.append(
                np.flatnonzero(self._hashes[buckets[some]] == own[some, None]) + first * width
            )
        places, columns = np.divmod(np.concatenate(matches), width)
        is_used = self._numbers[buckets[places], columns] > 0
        return places[is_used], buckets[places[is_used]], columns[is_used]

    def _place(self, hashes: Words, numbers: Indices) -> bool:
        """Store the ascending hashes, unless one of their buckets has no room."""
        buckets, width = self._buckets_of(hashes), self._hashes.shape[1]
        touched, firsts, counts = np.unique(buckets, return_index=True, return_counts=True)
        if len(full := touched[self._filled[touched] + counts > width]):
            order = (self._numbers[full] == 0).argsort(axis=1, kind="stable")
            for array in (self._hashes, self._numbers):
                array[full] = np.take_along_axis(array[full], order, axis=1)
            self._filled[full] = np.count_nonzero(self._numbers[full], axis=1)
            if (self._filled[touched] + counts > width).any():
                return False
        columns = np.repeat(self._filled[touched] - firsts, counts) + np.arange(len(hashes))
        self._hashes[buckets, columns], self._numbers[buckets, columns] = hashes, numbers
        self._filled[touched] += counts
        return True

    def _grow(self, coming: int) -> None:
        old = copy.copy(self)
        size = np.count_nonzero(self._numbers) + coming
        self._allocate(max(int(size), self._expected) * 9 // 8 + 1, self._numbers.dtype)
        for hashes, numbers in old.contents(np.arange(1 << old.depth)):
            self.add(hashes, numbers)
