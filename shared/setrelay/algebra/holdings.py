"""Who holds what: a row for each differing key, and in it a bit for each party."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from setrelay.algebra.keys import NO_KEYS, Mask, Words, split_owners, with_owners

Bits = NDArray[np.uint8]

_ALL = slice(None)
_LOWEST_BIT = np.array([(byte & -byte).bit_length() for byte in range(256)], np.uint64)


def row_width(parties: int) -> int:
    return (parties + 7) // 8


def row_of(labels: Iterable[int], width: int) -> Bits:
    """The row in which just `labels` hold the key. Label 1 is the first byte's lowest bit."""
    flags = np.zeros(8 * width, np.uint8)
    flags[[label - 1 for label in labels]] = 1
    return np.packbits(flags, bitorder="little")


@dataclass(frozen=True)
class Holdings:
    """A bit matrix of who holds what: for each of the ascending `keys`, a row of `bits`."""

    keys: Words
    bits: Bits

    @classmethod
    def empty(cls, parties: int) -> Self:
        return cls(NO_KEYS, np.zeros((0, row_width(parties)), np.uint8))

    @classmethod
    def of_owners(cls, owned: Words, parties: int) -> Self:
        """Holdings in which only its owner holds each key, for when no more is known."""
        keys, labels = split_owners(owned)
        byte, bit = np.divmod(labels.astype(np.int64) - 1, 8)
        bits = np.zeros((len(keys), row_width(parties)), np.uint8)
        bits[np.arange(len(keys)), byte] = 1 << bit
        return cls(keys, bits)

    def __len__(self) -> int:
        return len(self.keys)

    def held_by(self, label: int, rows: Words | slice = _ALL) -> Mask:
        byte, bit = divmod(label - 1, 8)
        held: Mask = self.bits[rows, byte] & np.uint8(1 << bit) != 0
        return held

    def holders(self, row: int) -> list[int]:
        flags = np.unpackbits(self.bits[row], bitorder="little")
        labels: list[int] = (np.flatnonzero(flags) + 1).tolist()
        return labels

    def owners(self, among: Iterable[int] | None = None) -> Words:
        """Each key's lowest holder, of all parties or `among` some. 0 where there is none."""
        bits = self.bits if among is None else self.bits & row_of(among, self.bits.shape[1])
        byte = (bits != 0).argmax(axis=1)
        within = _LOWEST_BIT[bits[np.arange(len(bits)), byte]]
        return np.where(within, within + 8 * byte.astype(np.uint64), np.uint64(0))

    def owned_keys(self) -> Words:
        return with_owners(self.keys, self.owners())
