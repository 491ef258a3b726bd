"""A summary whose members have names. Labels are the names' ranks, so any two nodes agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from setrelay.algebra.keys import MAX_LABEL, Words, is_ascending, split_owners, with_owners
from setrelay.algebra.shards import Shards
from setrelay.algebra.summary import Summary, parts_of


@dataclass(frozen=True)
class NamedSummary:
    """A summary with member `names` (ascending), the intersection's `sketch` and `owned` keys."""

    names: Sequence[str]
    sketch: Shards
    owned: Words

    def is_sound(self) -> bool:
        """Whether the fields, which came from a file or a peer, form a valid summary."""
        keys, labels = split_owners(self.owned)
        count = len(self.names)
        in_order = all(a < b for a, b in pairwise(self.names)) and is_ascending(keys)
        has_owners = bool(((labels > 0) & (labels <= count)).all())
        return in_order and has_owners and 0 < count <= MAX_LABEL

    @staticmethod
    def merge_all(parts: Sequence["NamedSummary"]) -> "NamedSummary":
        names = sorted({name for part in parts for name in part.names})
        ranks = {name: rank for rank, name in enumerate(names, 1)}
        merged = Summary.merge_all(part._ranked(ranks) for part in parts)
        return NamedSummary(names, *parts_of(merged))

    def _ranked(self, ranks: dict[str, int]) -> Summary:
        members = [ranks[name] for name in self.names]
        keys, labels = split_owners(self.owned)
        owned = with_owners(keys, np.array([0, *members], np.uint64)[labels])
        return Summary(self.sketch, owned, frozenset(members))
