"""How the parties folded so far differ from one another."""

from typing import NamedTuple

import numpy as np

from setrelay.algebra.holdings import Holdings, row_of
from setrelay.algebra.keys import NO_KEYS, Mask, Words, among, union_of, without


class Delta(NamedTuple):
    """The ascending keys that a set has beyond another, and those that it lacks."""

    plus: Words = NO_KEYS
    minus: Words = NO_KEYS

    def then(self, other: "Delta") -> "Delta":
        return Delta(
            union_of(without(self.plus, other.minus), without(other.plus, self.minus)),
            union_of(without(self.minus, other.plus), without(other.minus, self.plus)),
        )


class DifferingKeys:
    """The folded parties' differences: `holdings` has a row for each key that only some hold."""

    def __init__(self, parties: int) -> None:
        self.holdings = Holdings.empty(parties)
        self.folded: list[int] = []

    def majority(self) -> Mask:
        holders = np.bitwise_count(self.holdings.bits).sum(axis=1, dtype=np.uint16)
        most: Mask = holders > len(self.folded) // 2
        return most

    def delta(self, held: Mask, base: int) -> Delta:
        """How the set that has the rows `held` differs from the party `base`."""
        keys, theirs = self.holdings.keys, self.holdings.held_by(base)
        return Delta(keys[held & ~theirs], keys[theirs & ~held])

    def add(self, label: int, delta: Delta, base: int | None) -> None:
        """Fold a party, given how it differs from the party `base` or from the intersection."""
        old, width = self.holdings, self.holdings.bits.shape[1]
        keys = union_of(old.keys, delta.plus, delta.minus)
        bits = np.zeros((len(keys), width), np.uint8)
        # A key that leaves the intersection is held by every party before this one.
        bits[keys.searchsorted(delta.minus)] = row_of(self.folded, width)
        bits[keys.searchsorted(old.keys)] = old.bits
        self.holdings = Holdings(keys, bits)

        held = self.holdings.held_by(base) if base else np.zeros(len(keys), np.bool_)
        held = (held & ~among(keys, delta.minus)) | among(keys, delta.plus)
        byte, bit = divmod(label - 1, 8)
        bits[:, byte] |= held.view(np.uint8) << np.uint8(bit)
        self.folded.append(label)
