"""What a party learns from a round."""

from __future__ import annotations

import builtins
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from operator import attrgetter

from shared.holdings import Holdings
from shared.items import Items
from shared.keys import Indices


@dataclass(frozen=True, slots=True)
class Missing:
    """An item that this party lacked. Its `owner` is the first of its `holders` to have arrived."""

    item: bytes
    owner: str
    holders: tuple[str, ...]


@dataclass(frozen=True)
class Traffic:
    """Bytes of protocol messages. `sketch_sent` is the part of `sent` that found the difference."""

    sent: int = 0
    received: int = 0
    sketch_sent: int = 0


@dataclass(frozen=True)
class Outcome:
    """A verified result, still in arrays. `items` are those of the `rows` that this party lacks."""

    parties: list[str]
    absent: list[str]
    holdings: Holdings
    size: int
    duplicates: int
    rows: Indices
    items: list[Items]


@dataclass(frozen=True)
class Result:
    """A round as one party saw it, verified by digest."""

    group: str
    round: int
    party: str
    bytes: Traffic
    round_trips: int
    _outcome: Outcome = field(repr=False, compare=False)

    @property
    def parties(self) -> list[str]:
        """The parties that took part, in the order in which they arrived."""
        return list(self._outcome.parties)

    @property
    def absent(self) -> list[str]:
        """The parties that a quorum went on without, as far as the relay knew their names."""
        return list(self._outcome.absent)

    @property
    def size(self) -> int:
        """How many distinct items this party held before the round."""
        return self._outcome.size

    @property
    def duplicates(self) -> int:
        """How many of this party's items repeated an earlier one."""
        return self._outcome.duplicates

    @property
    def union(self) -> int:
        """How many items any party holds."""
        return self.size + len(self._outcome.rows)

    @property
    def intersection(self) -> int:
        """How many items every party holds."""
        return self.union - self.difference

    @property
    def difference(self) -> int:
        """How many items some parties hold and others lack."""
        return len(self._outcome.holdings)

    @cached_property
    def lacks(self) -> dict[str, int]:
        """How many items of the union each party lacked."""
        holdings = self._outcome.holdings
        return {
            name: len(holdings) - int(holdings.held_by(label).sum())
            for label, name in enumerate(self._outcome.parties, 1)
        }

    @cached_property
    def missing(self) -> list[Missing]:
        """The items that this party lacked, in byte order."""
        outcome = self._outcome
        holders: dict[builtins.bytes, tuple[str, ...]] = {}
        entries = []
        patterns = outcome.holdings.bits[outcome.rows]
        width, flat = patterns.shape[1], patterns.tobytes()
        for position, item in enumerate(chain.from_iterable(outcome.items)):
            pattern = flat[position * width : (position + 1) * width]
            if (names := holders.get(pattern)) is None:
                labels = outcome.holdings.holders(outcome.rows[position])
                names = holders[pattern] = tuple(outcome.parties[label - 1] for label in labels)
            entries.append(Missing(item, names[0], names))
        return sorted(entries, key=attrgetter("item"))
