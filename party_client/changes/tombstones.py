"""Tombstones, by a causal-length set: each item has a counter, and the greatest wins.

An odd counter means present, and an even one deleted. An item that was never deleted has 1, and
costs nothing. Any other counter travels as a tombstone, which is one more item of the set.
"""

import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field, replace

from party_client.changes.seen import SeenHashes, all_hashes
from party_client.index.base import Index
from party_client.index.copies import is_copy
from setrelay.errors import ProtocolError
from setrelay.text import printable

# No line or row has a line feed in it, and no normalizing changes the rest.
_TOMBSTONE = re.compile(rb"!([0-9a-f]{32})\n([1-9][0-9]{0,17})")

Counters = Mapping[bytes, int]


def as_items(counters: Counters) -> list[bytes]:
    return [b"!%s\n%d" % (hash_.hex().encode(), counter) for hash_, counter in counters.items()]


def is_tombstone(item: bytes) -> bool:
    return b"\n" in item and not is_copy(item)


def newer(items: Iterable[bytes], known: Counters) -> dict[bytes, int]:
    """The counters of those tombstones that beat the `known` ones."""
    counters: dict[bytes, int] = {}
    for item in items:
        if not (found := _TOMBSTONE.fullmatch(item)):
            raise ProtocolError(f"another party's item '{printable(item, 60)}' is not a tombstone")
        hash_, counter = bytes.fromhex(found[1].decode()), int(found[2])
        if counter > counters.get(hash_, known.get(hash_, 1)):
            counters[hash_] = counter
    return counters


@dataclass(frozen=True)
class ChangeState:
    """What a party keeps from run to run. Items are known by their hashes under the first salt.

    `rivals` are others' versions of keys in conflict. `planned` is what a run set out to write,
    until it is known to have done so. `sizes` counts the rows of each table.
    """

    seen: SeenHashes
    counters: Counters = field(default_factory=dict)
    rivals: Set[bytes] = frozenset()
    planned: Set[bytes] = frozenset()
    sizes: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def initial(cls, index: Index) -> "ChangeState":
        return cls(SeenHashes.of(all_hashes(index)))

    def after_edits(self, came: Set[bytes], gone: Set[bytes]) -> "ChangeState":
        """The state after the user's own changes to the source."""
        counters = dict(self.counters)
        for hash_ in gone:
            counters[hash_] = _next_even(counters.get(hash_, 1))
        # Or else two parties that adopt each other's versions of a row would delete both.
        highest = max((counters[hash_] for hash_ in gone), default=0)
        for hash_ in came:
            counter = counters.get(hash_, 1)
            if hash_ in self.planned:
                counters |= {hash_: counter + 1} if counter % 2 == 0 else {}
            elif counter % 2 == 0 or hash_ in self.rivals:
                counters[hash_] = max(_next_even(counter), highest) + 1
        seen = self.seen.changed(came, gone)
        return replace(
            self, seen=seen, counters=counters, rivals=self.rivals - came, planned=frozenset()
        )

    def after_round(
        self, heard: Counters, added: Set[bytes], removed: Set[bytes], disputed: Set[bytes]
    ) -> "ChangeState":
        """The state after a round's write.

        A deleted row that a conflict keeps here gets no tombstone yet. With one, it would go in a
        later round that has none of its successors.
        """
        seen, counters = self.seen.changed(added, removed), dict(self.counters)
        counters |= {h: counter for h, counter in heard.items() if counter % 2 or h not in seen}
        for hash_ in removed:  # under --newest, that may be a version that no one deleted
            counters[hash_] = _next_even(counters.get(hash_, 1))
        rivals = {h for h in self.rivals | disputed if counters.get(h, 1) % 2 and h not in seen}
        return replace(self, seen=seen, counters=counters, rivals=rivals, planned=frozenset())


def _next_even(counter: int) -> int:
    return counter + counter % 2
