"""The paper's fold: what is known of several parties together, and how two such merge."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from setrelay.algebra.keys import (
    MAX_LABEL,
    NO_KEYS,
    Words,
    is_ascending,
    split_owners,
    union_of,
    with_owners,
)
from setrelay.algebra.shards import Shards, overfull
from setrelay.algebra.sketch import Sketch, shards_of, sketch_of
from setrelay.errors import InputError, ProtocolError


class Summary:
    """Several parties' sets combined: the intersection's sketch, and each differing key's owner.

    `merge` is commutative, associative and idempotent: any order gives the same summary.
    """

    def __init__(self, intersection: Shards, owned: Words, members: frozenset[int]) -> None:
        self._intersection = intersection
        self._owned = owned
        self._members = members

    @classmethod
    def of(cls, sketch: Sketch, label: int) -> Self:
        """The summary of one party, whose `label` is from 1 to 1022."""
        if not isinstance(label, int | np.integer) or not 1 <= label <= MAX_LABEL:
            raise InputError(f"a label must be from 1 to {MAX_LABEL}, not {label!r}")
        return cls(shards_of(sketch), NO_KEYS, frozenset([int(label)]))

    @property
    def members(self) -> frozenset[int]:
        """The labels of the parties merged so far."""
        return self._members

    @property
    def owners(self) -> Mapping[int, int]:
        """Each differing key, and the lowest label among the parties that hold it."""
        keys, labels = split_owners(self._owned)
        return dict(zip(keys.tolist(), labels.tolist(), strict=True))

    @property
    def intersection(self) -> Sketch:
        """The sketch of the keys that every member holds."""
        return sketch_of(self._intersection)

    @property
    def union(self) -> Sketch:
        """The sketch of the keys that any member holds."""
        return sketch_of(self._intersection.changed(plus=split_owners(self._owned)[0]))

    @property
    def owned_union(self) -> Sketch:
        """The union's sketch, with each differing key encoded as `key + 2**54 * owner`."""
        return sketch_of(self._intersection.changed(plus=self._owned))

    def merge(self, other: "Summary") -> "Summary":
        """The summary of both sides' members, or CapacityExceeded."""
        return fold(self, other).summary

    @staticmethod
    def merge_all(summaries: Iterable["Summary"]) -> "Summary":
        """Merge many summaries as a tree, each level's pairs on parallel threads."""
        level = list(summaries)
        if not level:
            raise InputError("there are no summaries to merge")
        with ThreadPoolExecutor() as pool:
            while len(level) > 2:
                odd = level[-1:] if len(level) % 2 else []
                level = [*pool.map(Summary.merge, level[::2], level[1::2]), *odd]
        return reduce(Summary.merge, level)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Summary):
            return NotImplemented
        same_sets = (self.intersection, self._members) == (other.intersection, other._members)
        return same_sets and np.array_equal(self._owned, other._owned)

    def __repr__(self) -> str:
        return f"Summary(members={sorted(self._members)}, difference={len(self._owned)})"


@dataclass(frozen=True)
class Fold:
    """A merged summary, and the keys that only one side's intersection held."""

    summary: Summary
    only_a: Words
    only_b: Words


def fold(a: Summary, b: Summary) -> Fold:
    known = union_of(split_owners(a._owned)[0], split_owners(b._owned)[0])
    only_a, only_b = a._intersection.compare(b._intersection, known)
    if (len(only_a) and b.members <= a.members) or (len(only_b) and a.members <= b.members):
        raise InputError("two different sets have the same label", "Give each party its own.")

    # Every member of a side holds its intersection's keys, so the side's leader owns them.
    owned = _lowest_owners(a._owned, b._owned, _led(only_a, a), _led(only_b, b))
    # With this check, success does not depend on the order of the merges.
    if len(owned) > a._intersection.capacity:
        raise overfull(a._intersection.capacity)
    merged = Summary(a._intersection.changed(minus=only_a), owned, a.members | b.members)
    return Fold(merged, only_a, only_b)


def parts_of(summary: Summary) -> tuple[Shards, Words]:
    """The intersection's sketch and the owned keys, as the constructor takes them."""
    return summary._intersection, summary._owned


def read_owned(intersection: Sketch, owned_union: Sketch) -> Words:
    """The owned keys, in key order, that a party recovers from the relay's two sketches."""
    owned, stray = shards_of(owned_union).compare(shards_of(intersection), owned=True)
    owned = _by_key(owned)
    if len(stray) or not is_ascending(split_owners(owned)[0]):
        raise ProtocolError("the sketches are not those of an intersection and its union")
    return owned


def _led(keys: Words, side: Summary) -> Words:
    return with_owners(keys, np.full(len(keys), min(side.members), np.uint64))


def _by_key(owned: Words) -> Words:
    keys, labels = split_owners(owned)
    return owned[np.lexsort((labels, keys))]


def _lowest_owners(*parts: Words) -> Words:
    owned = _by_key(np.concatenate(parts))
    keys = split_owners(owned)[0]
    return np.delete(owned, np.flatnonzero(keys[1:] == keys[:-1]) + 1)
