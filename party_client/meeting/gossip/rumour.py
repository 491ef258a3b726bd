"""A summary as it travels between nodes, and the levels of size that its sketch can have."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from party_client.index.base import Index, sketch_of
from party_client.meeting.gossip.messages import WireRumour
from setrelay.algebra.keys import NO_KEYS, split_owners
from setrelay.algebra.named import NamedSummary
from setrelay.algebra.shards import Shards, estimate_difference
from setrelay.errors import CapacityExceeded, InputError, ProtocolError
from setrelay.protocol.messages import OPENING_POINTS, Terms

_WHOLE_LEVELS = 2
# A shard has room for 64 differences, and the fullest of many holds far more than the mean.
_MEAN_LOAD = 36
_SHARDS_FOR_AN_ESTIMATE = 16
_NO_SKETCH = Shards.of(NO_KEYS, 0, 1)


def shape(level: int, capacity: int | None) -> tuple[int, int]:
    """A sketch's depth and points. Each level has twice the room of the one before."""
    if capacity is not None:
        return 0, capacity + 1
    whole = min(level, _WHOLE_LEVELS)
    return level - whole, ((OPENING_POINTS - 1) << whole) + 1


@dataclass(frozen=True)
class Rumour:
    """A summary of some parties' sets. Its sketch is unused once `complete` or `overfull`."""

    terms: Terms
    starts: Mapping[str, int]  # each member's start time, which tells its runs apart
    named: NamedSummary
    overfull: bool = False

    @classmethod
    def of(cls, terms: Terms, name: str, started: int, index: Index, level: int) -> "Rumour":
        sketch = sketch_of(index, *shape(level, terms.capacity))
        return cls(terms, {name: started}, NamedSummary([name], sketch, NO_KEYS))

    @property
    def complete(self) -> bool:
        return len(self.starts) == self.terms.parties

    @cached_property
    def members(self) -> frozenset[tuple[str, int]]:
        return frozenset(self.starts.items())

    def merge(self, other: "Rumour") -> "Rumour":
        """The rumour of both sides' members. Raises CapacityExceeded if a higher level helps."""
        if other.members <= self.members:
            return self
        if self.members <= other.members:
            return other
        starts = {**self.starts, **other.starts}
        if len(starts) > self.terms.parties:
            raise InputError(
                f"the group has more than {self.terms.parties} parties",
                "Check --parties and --name on every node.",
            )
        try:
            if not (self.overfull or other.overfull):
                return Rumour(self.terms, starts, NamedSummary.merge_all([self.named, other.named]))
        except CapacityExceeded:
            if self.terms.capacity is None:
                raise
        nothing = NamedSummary(sorted(starts), _NO_SKETCH, NO_KEYS)
        return Rumour(self.terms, starts, nothing, overfull=True)

    def grown(self, index: Index, level: int) -> "Rumour":
        """The same at a higher level. The intersection is a member's set less the differing."""
        named, differing = self.named, split_owners(self.named.owned)[0]
        sketch = sketch_of(index, *shape(level, None)).changed(
            minus=differing[index.has(differing)]
        )
        return replace(self, named=NamedSummary(named.names, sketch, named.owned))

    def level_for(self, other: "Rumour", failed: int) -> int:
        """The level to try after the merge with `other` has failed."""
        gaps = self.named.sketch.sizes - other.named.sketch.sizes
        if len(gaps) < _SHARDS_FOR_AN_ESTIMATE:
            least, estimate = failed + 2, int(np.abs(gaps).sum())
        else:
            least, estimate = failed + 1, int(estimate_difference(gaps))
        if estimate <= _MEAN_LOAD:
            return least
        return max(least, _WHOLE_LEVELS + math.ceil(math.log2(estimate / _MEAN_LOAD)))

    @cached_property
    def wire(self) -> WireRumour:
        sketch = _NO_SKETCH if self.complete else self.named.sketch
        # Its parts were checked as they came, and checking every name again is slow.
        return WireRumour.model_construct(
            terms=self.terms,
            names=list(self.named.names),
            starts=np.array([self.starts[name] for name in self.named.names], np.uint64),
            sizes=sketch.sizes.astype(np.uint64),
            values=sketch.values.ravel(),
            owned=self.named.owned,
            overfull=self.overfull,
        )

    @classmethod
    def from_wire(cls, wire: WireRumour, level: int) -> Self:
        terms, count = wire.terms, len(wire.names)
        spent = wire.overfull or count == terms.parties
        depth, points = (0, 1) if spent else shape(level, terms.capacity)
        if not (
            count == len(wire.starts) <= terms.parties
            and (len(wire.sizes), len(wire.values)) == (1 << depth, points << depth)
            and (terms.capacity is not None or not wire.overfull)
        ):
            raise ProtocolError("a summary's parts do not fit together")
        sketch = Shards(wire.sizes.astype(np.int64), wire.values.reshape(-1, points))
        named = NamedSummary(wire.names, sketch, wire.owned)
        if not named.is_sound():
            raise ProtocolError("a summary's members or keys are not valid")
        starts = dict(zip(wire.names, wire.starts.tolist(), strict=True))
        return cls(terms, starts, named, wire.overfull)
