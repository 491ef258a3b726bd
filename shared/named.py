"""A summary whose members have names. Labels are the names' ranks, so any two nodes agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from shared.keys import MAX_LABEL, Words, is_ascending, split_owners, with_owners
from shared.shards import Shards
from shared.summary import Summary, parts_of


@dataclass(frozen=True)
class NamedSummary:
    """The intersection's `sketch` and the `owned` differing keys of the ascending `names`."""

    names: Sequence[str]
    sketch: Shards
    owned: Words

    def is_sound(self) -> bool:
        """Whether parts that came from outside can be a summary's."""
        keys, labels = split_owners(self.owned)
        count = len(self.names)
        in_order = all(a < b for a, b in pairwise(self.names)) and is_ascending(keys)
        return (
            in_order and 0 < count <= MAX_LABEL and bool(((labels > 0) & (labels <= count)).all())
        )

    def merge(self, other: "NamedSummary") -> "NamedSummary":
        names = sorted({*self.names, *other.names})
        ranks = {name: rank for rank, name in enumerate(names, 1)}
        merged = self._ranked(ranks).merge(other._ranked(ranks))
        return NamedSummary(names, *parts_of(merged))

    def _ranked(self, ranks: dict[str, int]) -> Summary:
        members = [ranks[name] for name in self.names]
        keys, labels = split_owners(self.owned)
        owned = with_owners(keys, np.array([0, *members], np.uint64)[labels])
        return Summary(self.sketch, owned, frozenset(members))
