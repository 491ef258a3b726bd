"""What a party learns from a round."""

from __future__ import annotations

import base64
import heapq
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import asdict, astuple, dataclass, field
from functools import cached_property
from itertools import chain
from operator import add
from typing import Any

from setrelay.algebra.cargo import Cargo
from setrelay.algebra.holdings import Holdings
from setrelay.algebra.keys import Indices

_FIGURES = (
    *("group", "round", "party", "parties", "absent", "size", "duplicates"),
    *("union", "intersection", "difference", "lacks", "excluded", "round_trips", "replayed"),
)


@dataclass(frozen=True, slots=True)
class Missing:
    """An item that this party lacked. Its `owner` is the first of its `holders` to have arrived.

    In gossip the owner is the first by name, and the holders are not known.
    """

    item: bytes
    owner: str
    holders: tuple[str, ...] | None

    @property
    def text(self) -> str:
        """The item as a str. Raises UnicodeDecodeError if it is not UTF-8."""
        return self.item.decode()


@dataclass(frozen=True)
class Traffic:
    """Bytes of protocol messages. `sketch_sent` is the part of `sent` that found the difference."""

    sent: int = 0
    received: int = 0
    sketch_sent: int = 0

    def __add__(self, other: Traffic) -> Traffic:
        return Traffic(*map(add, astuple(self), astuple(other)))


def after_sending(traffic: Traffic, size: int, sketch: bool) -> Traffic:
    return Traffic(traffic.sent + size, traffic.received, traffic.sketch_sent + size * sketch)


@dataclass(frozen=True)
class Outcome:
    """A verified result, still in arrays.

    `cargo` has the items that this party lacked, and `rows` their places in the `holdings`.
    `notes` are by party, for those that sent one. `features` were in force, so the sets compared
    were extended by them. All the parties and the relay `supported` those, and perhaps more.
    """

    salt: bytes
    parties: list[str]
    absent: list[str]
    holdings: Holdings
    size: int
    duplicates: int
    excluded: int
    rows: Indices
    cargo: list[Cargo]
    owners_only: bool = False
    proofs: list[bytes] | None = None
    notes: Mapping[str, bytes] = field(default_factory=dict)
    features: frozenset[str] = frozenset()
    supported: frozenset[str] = frozenset()

    def received(self) -> Iterator[tuple[bytes, int]]:
        """Each item that this party lacked, and its row."""
        items = chain.from_iterable(part.items for part in self.cargo)
        return zip(items, self.rows.tolist(), strict=True)

    def entries(self, pairs: Iterable[tuple[bytes, int]]) -> list[Missing]:
        """Each item with the holders of its row."""
        width, flat = self.holdings.bits.shape[1], self.holdings.bits.tobytes()
        holders: dict[bytes, tuple[str, ...]] = {}
        entries = []
        for item, row in pairs:
            pattern = flat[row * width : (row + 1) * width]
            if (names := holders.get(pattern)) is None:
                labels = self.holdings.holders(row)
                names = holders[pattern] = tuple(self.parties[label - 1] for label in labels)
            entries.append(Missing(item, names[0], None if self.owners_only else names))
        return entries


@dataclass(frozen=True, repr=False)
class Result:
    """A round as one party saw it, verified by digest.

    It is `replayed` if the round had ended before this run began, with an earlier run in it.
    """

    group: str
    round: int
    party: str
    bytes: Traffic
    round_trips: int
    _outcome: Outcome = field(repr=False, compare=False)
    replayed: bool = False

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
    def excluded(self) -> int:
        """How many items this party lacked and did not want. They are not among the `missing`."""
        return self._outcome.excluded

    @property
    def union(self) -> int:
        """How many items any party holds."""
        return self.size + len(self._outcome.rows) + self.excluded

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
        """How many items of the union each party lacked. Gossip knows only this party's."""
        if self._outcome.owners_only:
            return {self.party: self.union - self.size}
        holdings = self._outcome.holdings
        return {
            name: len(holdings) - int(holdings.held_by(label).sum())
            for label, name in enumerate(self._outcome.parties, 1)
        }

    @cached_property
    def missing(self) -> list[Missing]:
        """The items that this party lacked, in byte order."""
        return self._outcome.entries(sorted(self._outcome.received()))

    def to_dict(self) -> dict[str, Any]:
        """Its fields as the JSON report has them."""
        return figures_of(self) | {"missing": list(map(entry_fields, self.missing))}

    def __repr__(self) -> str:
        return (
            f"<Result of round {self.round} in {self.group!r} for {self.party!r}: "
            f"{len(self._outcome.parties)} parties, union {self.union}, "
            f"difference {self.difference}, missing {len(self._outcome.rows)}>"
        )


def figures_of(result: Result) -> dict[str, Any]:
    return {name: getattr(result, name) for name in _FIGURES} | {"bytes": asdict(result.bytes)}


def item_fields(item: bytes) -> dict[str, object]:
    try:
        return {"item": item.decode()}
    except UnicodeDecodeError:
        return {"item_base64": base64.b64encode(item).decode()}


def entry_fields(entry: Missing) -> dict[str, object]:
    fields = item_fields(entry.item) | {"owner": entry.owner}
    return fields if entry.holders is None else fields | {"holders": list(entry.holders)}


def missing_items(result: Result) -> list[bytes]:
    """The items of `result.missing` in their holders' order, and sorted where that is not known."""
    cargo = result._outcome.cargo
    loose = sorted(chain.from_iterable(part.items for part in cargo if part.loose))
    return [*chain.from_iterable(part.items for part in cargo if not part.loose), *loose]


def first_missing(result: Result, count: int, but: Set[bytes]) -> list[Missing]:
    """The start of `result.missing` less some items, without an object for each of the rest."""
    pairs = (pair for pair in result._outcome.received() if pair[0] not in but)
    return result._outcome.entries(heapq.nsmallest(count, pairs))
