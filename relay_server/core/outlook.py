"""What follows from a round's state, worked out once for all the parties that ask."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

from relay_server.core.exchange import Duty, Exchange
from relay_server.core.round import Round
from shared.messages import Status

_NAMES_IN_STATUS = 8


@dataclass
class Outlook:
    """Valid until the round next changes. `exchange` exists once the round is resolved."""

    round: Round
    exchange: Exchange | None

    def label(self, name: str) -> int:
        assert self.exchange
        return self.exchange.labels[name]

    @cached_property
    def duty(self) -> Duty:
        assert self.exchange
        return self.exchange.duty(self.round.present)

    @cached_property
    def awaited(self) -> list[str]:
        members = self.round.members
        match self.round.stage:
            case "gathering":
                gone = [name for name, member in members.items() if not member.present]
                return gone + ([] if self.round.closed else self.round.absent)
            case "comparing":
                return [name for name, member in members.items() if member.owes]
            case "fetching":
                return list(compress(members, self.duty.owing[1:].tolist()))
            case "finished":
                return []

    @cached_property
    def status(self) -> Status:
        return Status(
            stage=self.round.stage,
            step=self.round.step,
            present=len(self.round.present),
            awaited=self.awaited[:_NAMES_IN_STATUS],
        )
