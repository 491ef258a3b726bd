"""Folds each party's sketch as it arrives: at a fixed capacity, or by shards with no bound.

A fold is a cache. It is rebuilt from the round's state after a restart or a new epoch.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from relay_server.core.answers import Answers
from relay_server.core.comparison import Comparison, Mapper
from relay_server.core.ledger import Delta, Ledger
from relay_server.core.planner import Probe
from relay_server.core.round import Round
from shared.errors import CapacityExceeded
from shared.keys import Indices, Words, descendants
from shared.limits import Limits
from shared.messages import OPENING_DEPTH, OPENING_POINTS, Question
from shared.shards import estimate_difference, shard_sizes
from shared.summary import Summary, fold

_SHARDS: Words = descendants(np.zeros(1, np.uint64), OPENING_DEPTH)


class BoundedFold:
    """The paper's relay: one sketch from each party, merged into a running summary."""

    def __init__(self, parties: int) -> None:
        self.ledger = Ledger(parties)
        self.summary: Summary | None = None
        self.overfull = False

    def advance(self, round_: Round) -> list[tuple[str, Question]]:
        folded = set(self.ledger.folded)
        for label, member in enumerate(round_.members.values(), 1):
            if member.opening and label not in folded and not self.overfull:
                try:
                    self._add(Summary.of(member.opening.sketch.sketch(), label), label)
                except CapacityExceeded:
                    self.overfull = True
        return []

    def _add(self, party: Summary, label: int) -> None:
        delta = Delta()
        if self.summary:
            merged = fold(self.summary, party)
            party, delta = merged.summary, Delta(plus=merged.only_b, minus=merged.only_a)
        self.summary = party
        self.ledger.add(label, delta, base=None)


class ShardedFold:
    """Compares each newcomer with the nearest known set, and asks for what that takes."""

    def __init__(self, parties: int, limits: Limits, mapper: Mapper) -> None:
        self.ledger = Ledger(parties)
        self._parties = parties
        self._limits = limits
        self._mapper = mapper
        self._answers: dict[int, Answers] = {}
        self._comparisons: dict[int, Comparison] = {}

    def advance(self, round_: Round) -> list[tuple[str, Question]]:
        """Fold all that can be folded. Returns what to ask of whom."""
        present = set()
        for label, member in enumerate(round_.members.values(), 1):
            if member.opening:
                if label not in self._answers:
                    self._answers[label] = Answers(member.name, label, member.opening)
                self._answers[label].catch_up(member)
                if member.present:
                    present.add(label)
        while self._fold_some(present) or self._start_from_live(present):
            pass
        return list(self._questions(round_, present))

    def _fold_some(self, present: set[int]) -> bool:
        ledger, comparisons = self.ledger, self._comparisons
        before = len(ledger.folded)
        for label in sorted(self._answers.keys() - ledger.folded):
            if not ledger.folded:
                ledger.add(label, Delta(), base=None)
                continue
            witness = next((old for old in ledger.folded if old in present), ledger.folded[0])
            if label not in comparisons:
                # The more are folded, the nearer the best reference: so start a few at a time.
                if len(comparisons.keys() & present) >= len(ledger.folded):
                    continue
                comparisons[label] = self._begin(label, witness)
            elif comparisons[label].witness.label not in present and witness in present:
                comparisons[label] = self._begin(label, witness)
            comparison = comparisons[label]
            comparison.advance(self._mapper)
            if comparison.probe is None:
                ledger.add(label, comparison.delta(), base=comparison.witness.label)
                del comparisons[label]
        return len(ledger.folded) > before

    def _start_from_live(self, present: set[int]) -> bool:
        """If every folded party has gone, begin again. Theirs are folded when they return."""
        if not present or not present.isdisjoint(self.ledger.folded):
            return False
        self.ledger, self._comparisons = Ledger(self._parties), {}
        self.ledger.add(min(present), Delta(), base=None)
        return True

    def _begin(self, label: int, witness_label: int) -> Comparison:
        newcomer, witness = self._answers[label], self._answers[witness_label]
        gaps = _gaps(newcomer, [witness])[0]
        shift, estimate = Delta(), int(estimate_difference(gaps))
        if 2 * estimate > OPENING_POINTS and len(self.ledger.folded) > 1:
            estimate, shift = min(self._references(newcomer, witness), key=lambda pair: pair[0])
        return Comparison(newcomer, witness, shift, estimate, self._limits)

    def _references(self, newcomer: Answers, witness: Answers) -> Iterator[tuple[int, Delta]]:
        """The majority's set and the nearest party's, each with its estimated distance."""
        ledger = self.ledger
        shift = ledger.delta(ledger.majority(), witness.label)
        gaps = _gaps(newcomer, [witness])[0]
        gaps -= shard_sizes(shift.plus, OPENING_DEPTH, _SHARDS)
        gaps += shard_sizes(shift.minus, OPENING_DEPTH, _SHARDS)
        yield int(estimate_difference(gaps)), shift

        distances = estimate_difference(_gaps(newcomer, [self._answers[f] for f in ledger.folded]))
        nearest = ledger.holdings.held_by(ledger.folded[distances.argmin()])
        yield int(distances.min()), ledger.delta(nearest, witness.label)

    def _questions(self, round_: Round, present: set[int]) -> Iterator[tuple[str, Question]]:
        wanted: defaultdict[Answers, list[Probe]] = defaultdict(list)
        for comparison in self._comparisons.values():
            pair = (comparison.newcomer, comparison.witness)
            if comparison.probe and all(party.label in present for party in pair):
                for party in pair:
                    wanted[party].append(comparison.probe)
        next_id = round_.questions
        for party, probes in wanted.items():
            if not round_.members[party.name].pending:
                for question in party.questions(probes, next_id):
                    next_id += 1
                    yield party.name, question


def _gaps(party: Answers, others: list[Answers]) -> Indices:
    """The gaps between shard sizes that are known only mod 2^16, taken near their mean."""
    means = np.array([[(party.size - other.size) >> OPENING_DEPTH] for other in others])
    wrapped = party.shard_sizes - np.stack([other.shard_sizes for other in others])
    gaps: Indices = (wrapped - means).astype(np.int16) + means
    return gaps
