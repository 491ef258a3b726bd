"""Batches of items in transit from their holder to a party that lacks them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from setrelay.algebra.items import Items, runs_of
from setrelay.algebra.keys import Indices, Mask, Words


@dataclass(frozen=True)
class Cargo:
    """A batch of items, with their hashes and original spellings where those are needed."""

    items: Items
    hashes: Words | None = None
    spellings: Items | None = None  # as the holder writes each item; empty if as compared
    loose: bool = False  # whether the items are out of their holder's order

    @classmethod
    def join(cls, parts: Sequence["Cargo"]) -> Self:
        hashes = [part.hashes for part in parts if part.hashes is not None]
        spellings = [part.spellings or Items.blank(len(part)) for part in parts]
        return cls(
            Items.join([part.items for part in parts]),
            np.concatenate(hashes) if hashes else None,
            Items.join(spellings) if any(part.spellings for part in parts) else None,
            all(part.loose for part in parts),
        )

    def __len__(self) -> int:
        return len(self.items)

    @property
    def lengths(self) -> Words:
        """The bytes of each item plus its spelling."""
        return self.items.lengths + self.spellings.lengths if self.spellings else self.items.lengths

    def take(self, which: Indices | Mask | slice) -> "Cargo":
        return Cargo(
            self.items.take(which),
            None if self.hashes is None else self.hashes[which],
            self.spellings.take(which) if self.spellings else None,
            self.loose,
        )

    def pieces(self, most: int) -> Iterator["Cargo"]:
        """Split into batches of at most `most` bytes. A larger item gets a batch of its own."""
        return map(self.take, runs_of(self.lengths, most))


def in_pieces(parts: Iterable[Cargo], most: int) -> Iterator[Cargo]:
    """The same items in pieces that are as full as they can be."""
    held: list[Cargo] = []
    size = 0
    for part in filter(len, parts):
        held.append(part)
        if (size := size + int(part.lengths.sum())) > most:
            *full, rest = Cargo.join(held).pieces(most)
            yield from full
            held, size = [rest], int(rest.lengths.sum())
    if held:
        yield from Cargo.join(held).pieces(most)
