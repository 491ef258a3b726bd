"""Many items in one buffer, so that a set costs no Python object per item."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np
from numpy.typing import NDArray

from setrelay import kernel
from setrelay.algebra.keys import Indices, Mask, Words

Offsets = NDArray[np.uint32]

CHUNK_BYTES = 1 << 20
CHUNK_COUNT = 1 << 16
_FEW = 256


@dataclass(frozen=True)
class Items:
    """A list of byte strings in one buffer under 4 GiB. Item i is `data[starts[i]:ends[i]]`."""

    data: bytes
    starts: Offsets
    ends: Offsets

    @classmethod
    def of(cls, items: Sequence[bytes]) -> Self:
        return cls.packed(b"".join(items), np.fromiter(map(len, items), np.uint64, len(items)))

    @classmethod
    def packed(cls, data: bytes, lengths: Words) -> Self:
        """Items that lie end to end in `data`."""
        offsets = np.zeros(len(lengths) + 1, np.uint32)
        offsets[1:] = np.cumsum(lengths)
        return cls(data, offsets[:-1], offsets[1:])

    @classmethod
    def blank(cls, count: int) -> Self:
        return cls.packed(b"", np.zeros(count, np.uint64))

    @classmethod
    def join(cls, parts: Sequence["Items"]) -> Self:
        lengths = np.concatenate([np.empty(0, np.uint64), *(part.lengths for part in parts)])
        return cls.packed(b"".join(part.pack() for part in parts), lengths)

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[bytes]:
        return chain.from_iterable(map(self._slices, range(0, len(self), CHUNK_COUNT)))

    def _slices(self, first: int) -> list[bytes]:
        data, part = self.data, slice(first, first + CHUNK_COUNT)
        bounds = zip(self.starts[part].tolist(), self.ends[part].tolist(), strict=True)
        return [data[start:end] for start, end in bounds]

    @property
    def first(self) -> bytes:
        return self.data[self.starts[0] : self.ends[0]]

    @property
    def lengths(self) -> Words:
        return (self.ends - self.starts).astype(np.uint64)

    def take(self, which: Indices | Mask | slice) -> "Items":
        """Some of the items. They share this buffer."""
        return Items(self.data, self.starts[which], self.ends[which])

    def pack(self) -> bytes:
        """The items end to end."""
        if len(self) < _FEW:
            return b"".join(self)
        if np.array_equal(self.starts[1:], self.ends[:-1]):
            return self.data[self.starts[0] : self.ends[-1]]
        # NumPy copies records of one width, so the items go a length at a time.
        lengths = self.ends - self.starts
        targets = np.cumsum(lengths, dtype=np.int64) - lengths
        packed = bytearray(int(lengths.sum(dtype=np.int64)))
        order = lengths.argsort(kind="stable")
        for alike in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
            if width := int(lengths[alike[0]]):
                records = _records(self.data, width)[self.starts[alike]]
                _records(packed, width)[targets[alike]] = records
        return bytes(packed)

    def hashes(self, salt: bytes) -> Words:
        return kernel.hash_items(salt, self.data, self.starts, self.ends)


def runs_of(lengths: Words, most: int) -> Iterator[slice]:
    """Runs of items that each fit one message. An oversized item has a run of its own."""
    through = np.cumsum(lengths)
    first = 0
    while first < len(lengths):
        room = np.uint64(most) + (through[first - 1] if first else np.uint64(0))
        last = int(through.searchsorted(room, "right"))
        last = min(max(last, first + 1), first + CHUNK_COUNT)
        yield slice(first, last)
        first = last


def _records(buffer: bytes | bytearray, width: int) -> NDArray[np.void]:
    """A view in which element i is `buffer[i : i + width]`."""
    return np.ndarray((len(buffer) - width + 1,), f"V{width}", buffer, strides=(1,))
