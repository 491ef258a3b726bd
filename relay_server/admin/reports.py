"""What an operator is told about a round: names and counts, and never an item."""

from dataclasses import dataclass

from relay_server.admin.heat import MAX_PARTIES, Heat, heat_of
from relay_server.rounds.progress import Progress
from relay_server.state.round import Round
from setrelay.protocol.messages import Failure

OUTCOMES = ("finished", "failed", "abandoned")


@dataclass(frozen=True)
class RoundReport:
    """One round as the operators' port shows it."""

    round: int
    state: str  # a stage or an outcome
    opened: float
    seconds: float
    parties: int
    arrived: int  # may count more parties than `present` names
    present: list[str]
    awaited: list[str]
    difference: int | None
    cause: str | None = None
    heat: Heat | None = None

    def brief(self) -> dict[str, object]:
        return {
            "round": self.round,
            "state": self.state,
            "opened": round(self.opened, 3),
            "seconds": round(self.seconds, 3),
            "parties": self.parties,
            "arrived": self.arrived,
            "difference": self.difference,
            "cause": self.cause,
        }

    def full(self) -> dict[str, object]:
        lacks = self.heat and {
            "parties": self.heat.parties,
            "counts": self.heat.counts.tolist(),
            "totals": self.heat.totals.tolist(),
            "exact": self.heat.exact,
        }
        return self.brief() | {"present": self.present, "awaited": self.awaited, "lacks": lacks}


def live(round_: Round, now: float) -> RoundReport:
    present = round_.present
    if round_.broadcast:
        # Who still owes items is in the machine's caches, which only its own thread may read.
        awaited = [name for name, member in round_.members.items() if not member.present]
    else:
        awaited = Progress(round_, None).awaited
    return RoundReport(
        round=round_.number,
        state=round_.stage,
        opened=round_.opened_at,
        seconds=max(0, now - round_.opened_at),
        parties=round_.terms.parties,
        arrived=len(present),
        present=present,
        awaited=awaited,
        difference=round_.broadcast.differing if round_.broadcast else None,
    )


def past(round_: Round, now: float, failure: Failure | None, roster: list[str]) -> RoundReport:
    """The report of a round that has ended. It is kept, so its lists of names are cut short."""
    came = list(round_.members or round_.departed)
    state = "finished" if round_.finished else "failed" if round_.members else "abandoned"
    return RoundReport(
        round=round_.number,
        state=state,
        opened=round_.opened_at,
        seconds=max(0, now - round_.opened_at),
        parties=round_.terms.parties,
        arrived=len(came),
        present=came[:MAX_PARTIES],
        awaited=sorted({*roster, *round_.absent}.difference(came))[:MAX_PARTIES],
        difference=round_.broadcast.differing if round_.broadcast else None,
        cause=failure.cause if failure and not round_.finished else None,
        heat=heat_of(round_) if round_.finished else None,
    )
