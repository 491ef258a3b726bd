"""The fold for a round with no bound on the difference, which goes shard by shard."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from relay_server.fold.answers import Answers
from relay_server.fold.comparison import Comparison, Mapper
from relay_server.fold.differences import Delta, DifferingKeys
from relay_server.fold.planner import Probe
from relay_server.state.round import Round
from setrelay.algebra.keys import Indices, Words, descendants
from setrelay.algebra.shards import estimate_difference, shard_sizes
from setrelay.protocol.limits import Limits
from setrelay.protocol.messages import OPENING_DEPTH, OPENING_POINTS, Question

_SHARDS: Words = descendants(np.zeros(1, np.uint64), OPENING_DEPTH)
_MOST_TRIPS = 6
_STAND_INS = 8


class ShardedFold:
    """Compares each newcomer with the nearest known set, and asks for what that takes."""

    def __init__(self, parties: int, limits: Limits, mapper: Mapper) -> None:
        self.differences = DifferingKeys(parties)
        self._parties = parties
        self._limits = limits
        self._mapper = mapper
        self._answers: dict[int, Answers] = {}
        self._comparisons: dict[int, Comparison] = {}

    def advance(self, round_: Round, aside: Collection[str]) -> list[tuple[str, Question]]:
        """Fold all that can be folded, but for those set `aside`. Returns what to ask of whom."""
        present = set()
        for label, member in enumerate(round_.members.values(), 1):
            if member.opening and member.name not in aside:
                if label not in self._answers:
                    self._answers[label] = Answers(member.name, label, member.opening)
                self._answers[label].catch_up(member)
                if member.present:
                    present.add(label)
        while (
            self._fold_some(present)
            or self._start_from_live(present)
            or self._replace_witnesses(round_, present)
        ):
            pass
        return list(self._questions(round_, present))

    def _fold_some(self, present: set[int]) -> bool:
        differences, comparisons = self.differences, self._comparisons
        before = len(differences.folded)
        for label in sorted(self._answers.keys() - differences.folded):
            if not differences.folded:
                differences.add(label, Delta(), base=None)
                continue
            witness = next(filter(present.__contains__, differences.folded), differences.folded[0])
            if label not in comparisons:
                # The more are folded, the nearer the best reference: so start a few at a time.
                if len(comparisons.keys() & present) >= len(differences.folded):
                    continue
                comparisons[label] = self._begin(label, witness)
            elif comparisons[label].witness.label not in present and witness in present:
                comparisons[label] = self._begin(label, witness)
            comparison = comparisons[label]
            comparison.advance(self._mapper)
            if comparison.probe is None:
                differences.add(label, comparison.delta(), base=comparison.witness.label)
                del comparisons[label]
        return len(differences.folded) > before

    def _start_from_live(self, present: set[int]) -> bool:
        """Restart the fold if every folded party has gone. Each is folded again on its return."""
        if not present or not present.isdisjoint(self.differences.folded):
            return False
        self.differences, self._comparisons = DifferingKeys(self._parties), {}
        self.differences.add(min(present), Delta(), base=None)
        return True

    def _replace_witnesses(self, round_: Round, present: set[int]) -> bool:
        """Replace witnesses that have made too many round trips with other folded parties."""
        differences, changed = self.differences, False
        for comparison in self._comparisons.values():
            old, probe = comparison.witness, comparison.probe
            if old.trips < _MOST_TRIPS or round_.members[old.name].pending:
                continue
            if probe and comparison.can_change_witness and not old.covers(probe):
                others = (self._answers[label] for label in differences.folded if label in present)
                rested = [party for party in others if party.trips < _MOST_TRIPS]
                if new := min(rested[:_STAND_INS], key=lambda p: p.shortfall(probe), default=None):
                    step = differences.delta(differences.holdings.held_by(old.label), new.label)
                    comparison.change_witness(new, step)
                    changed = True
        return changed

    def _begin(self, label: int, witness_label: int) -> Comparison:
        newcomer, witness = self._answers[label], self._answers[witness_label]
        gaps = _gaps(newcomer, [witness])[0]
        shift, estimate = Delta(), int(estimate_difference(gaps))
        if 2 * estimate > OPENING_POINTS and len(self.differences.folded) > 1:
            estimate, shift = min(self._references(newcomer, witness), key=lambda pair: pair[0])
        return Comparison(newcomer, witness, shift, estimate, self._limits)

    def _references(self, newcomer: Answers, witness: Answers) -> Iterator[tuple[int, Delta]]:
        """The majority's set and the nearest party's, each with its estimated distance."""
        differences = self.differences
        shift = differences.delta(differences.majority(), witness.label)
        gaps = _gaps(newcomer, [witness])[0]
        gaps -= shard_sizes(shift.plus, OPENING_DEPTH, _SHARDS)
        gaps += shard_sizes(shift.minus, OPENING_DEPTH, _SHARDS)
        yield int(estimate_difference(gaps)), shift

        folded = [self._answers[label] for label in differences.folded]
        distances = estimate_difference(_gaps(newcomer, folded))
        nearest = differences.holdings.held_by(differences.folded[distances.argmin()])
        yield int(distances.min()), differences.delta(nearest, witness.label)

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
