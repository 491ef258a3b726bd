"""Real gossip nodes joined in memory, in synchronous rounds."""

import itertools
import random
from collections.abc import Iterable

from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.gossip.node import BadNeighbour, Node
from party_client.meeting.gossip.view import Role
from party_client.meeting.membership import Membership
from setrelay.protocol.limits import Limits

Letter = tuple[int, int, bytes]


class Mesh:
    """A node's link to a neighbour has that neighbour's number.

    A WebSocket loses a frame only by breaking, so a lost one resets its link at both ends.
    """

    def __init__(self, seed: int, loss: float = 0, limits: Limits | None = None) -> None:
        self.nodes: dict[int, Node] = {}
        self.edges: set[frozenset[int]] = set()
        self.dice = random.Random(seed)
        self.loss = loss
        self._limits = limits or Limits()
        self._clock = itertools.count(1)

    def start(self, number: int, membership: Membership, items: Iterable[bytes] | None) -> Node:
        """A party or, without items, a forwarder. It replaces any node of that number."""
        held = None if items is None else LocalIndex(batches_of(items), membership.salt)
        role, dice = Role(membership, next(self._clock), held), random.Random(self.dice.random())
        neighbours = self.stop(number) if number in self.nodes else []
        self.nodes[number] = Node(role, self._limits, dice)
        for other in neighbours:
            self.join(number, other)
        return self.nodes[number]

    def stop(self, number: int) -> list[int]:
        """Returns the neighbours that it had."""
        neighbours = [other for other in self.nodes if {number, other} in self.edges]
        for other in neighbours:
            self.cut(number, other)
        del self.nodes[number]
        return neighbours

    def join(self, a: int, b: int) -> None:
        self.edges.add(frozenset((a, b)))
        self.nodes[a].open(b)
        self.nodes[b].open(a)

    def cut(self, a: int, b: int) -> None:
        self.edges.discard(frozenset((a, b)))
        self.nodes[a].close(b)
        self.nodes[b].close(a)

    def round(self) -> None:
        """Pulls are answered before any push lands, so a summary moves one hop at most."""
        sent = [[(n, *frame) for frame in node.round()] for n, node in self.nodes.items()]
        broken: set[frozenset[int]] = set()
        replies = self._deliver([letter for some in sent for letter in some[:1]], broken)
        letters = [letter for some in sent for letter in some[1:]] + replies
        while letters:
            letters = self._deliver(letters, broken)
        for a, b in map(sorted, sorted(broken, key=sorted)):
            self.cut(a, b)
            self.join(a, b)

    def _deliver(self, letters: list[Letter], broken: set[frozenset[int]]) -> list[Letter]:
        replies: list[Letter] = []
        for source, target, frame in letters:
            edge = frozenset((source, target))
            if self.dice.random() < self.loss:
                broken.add(edge)
            if edge in broken:
                continue
            try:
                answers = self.nodes[target].hear(source, frame, next(self._clock))
            except BadNeighbour:
                broken.add(edge)
            else:
                replies += [(target, *answer) for answer in answers]
        return replies
