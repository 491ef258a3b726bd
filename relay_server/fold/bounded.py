"""The paper's fold, for a round with a capacity."""

from relay_server.fold.differences import Delta, DifferingKeys
from relay_server.state.round import Round
from setrelay.algebra.summary import Summary, fold
from setrelay.errors import CapacityExceeded
from setrelay.protocol.messages import Question


class BoundedFold:
    """The paper's relay: one sketch from each party, merged into a running summary."""

    def __init__(self, parties: int) -> None:
        self.differences = DifferingKeys(parties)
        self.summary: Summary | None = None
        self.overfull = False

    def advance(self, round_: Round) -> list[tuple[str, Question]]:
        folded = set(self.differences.folded)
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
        self.differences.add(label, delta, base=None)
