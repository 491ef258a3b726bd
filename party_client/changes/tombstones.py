"""`--policy changes`: a causal-length set, in which each item has a counter and the greatest wins.

An odd counter means present, and an even one deleted. An item that was never deleted has 1, and
costs nothing. Any other counter is a mark, which travels as one more item of the set.
"""

import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field, replace

from party_client.changes.seen import Seen, all_hashes
from party_client.index.local import Index
from setrelay.errors import ProtocolError
from setrelay.text import printable

# No line or row has a line feed in it, and no normalizing changes the rest.
_MARK = re.compile(rb"!([0-9a-f]{32})\n([1-9][0-9]{0,17})")

Marks = Mapping[bytes, int]


def as_items(marks: Marks) -> list[bytes]:
    return [b"!%s\n%d" % (hash_.hex().encode(), counter) for hash_, counter in marks.items()]


def is_mark(item: bytes) -> bool:
    return b"\n" in item


def newer(items: Iterable[bytes], known: Marks) -> dict[bytes, int]:
    """Of some marks that have travelled, those that beat the `known` ones."""
    marks: dict[bytes, int] = {}
    for item in items:
        if not (found := _MARK.fullmatch(item)):
            raise ProtocolError(f"another party's item '{printable(item, 60)}' is not a mark")
        hash_, counter = bytes.fromhex(found[1].decode()), int(found[2])
        if counter > marks.get(hash_, known.get(hash_, 1)):
            marks[hash_] = counter
    return marks


@dataclass(frozen=True)
class Memory:
    """What a party keeps from run to run. Items are known by their hashes under the first salt.

    `rivals` are others' versions of keys in conflict. `planned` is what a run set out to write,
    until it is known to have done so. `sizes` counts the rows of each table.
    """

    seen: Seen
    marks: Marks = field(default_factory=dict)
    rivals: Set[bytes] = frozenset()
    planned: Set[bytes] = frozenset()
    sizes: Mapping[bytes, int] = field(default_factory=dict)

    @classmethod
    def afresh(cls, index: Index) -> "Memory":
        return cls(Seen.of(all_hashes(index)))

    def after_edits(self, came: Set[bytes], gone: Set[bytes]) -> "Memory":
        """The user's own changes to the source."""
        marks = dict(self.marks)
        for hash_ in gone:
            marks[hash_] = _next_even(marks.get(hash_, 1))
        # Or else two parties that adopt each other's versions of a row would delete both.
        highest = max((marks[hash_] for hash_ in gone), default=0)
        for hash_ in came:
            counter = marks.get(hash_, 1)
            if hash_ in self.planned:
                marks |= {hash_: counter + 1} if counter % 2 == 0 else {}
            elif counter % 2 == 0 or hash_ in self.rivals:
                marks[hash_] = max(_next_even(counter), highest) + 1
        seen = self.seen.changed(came, gone)
        return replace(self, seen=seen, marks=marks, rivals=self.rivals - came, planned=frozenset())

    def after_round(
        self, heard: Marks, added: Set[bytes], removed: Set[bytes], disputed: Set[bytes]
    ) -> "Memory":
        """A row that is kept through a conflict is not yet marked here.

        Or it would go in a later round that has none of its successors.
        """
        seen, marks = self.seen.changed(added, removed), dict(self.marks)
        marks |= {h: counter for h, counter in heard.items() if counter % 2 or h not in seen}
        for hash_ in removed:  # under --newest, that may be a version that no one deleted
            marks[hash_] = _next_even(marks.get(hash_, 1))
        rivals = {h for h in self.rivals | disputed if marks.get(h, 1) % 2 and h not in seen}
        return replace(self, seen=seen, marks=marks, rivals=rivals, planned=frozenset())


def _next_even(counter: int) -> int:
    return counter + counter % 2
