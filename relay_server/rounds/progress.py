"""How far a round is and whom it waits for, worked out once for all its parties."""

from dataclasses import dataclass
from functools import cached_property

from relay_server.rounds.delivery import Delivery
from relay_server.rounds.transfer import Suppliers, Transfer
from relay_server.state.round import Round
from setrelay.protocol.messages import Status

_NAMES_IN_STATUS = 8


@dataclass
class Progress:
    """A round's status, cached until the round changes. It has a `transfer` once resolved."""

    round: Round
    transfer: Transfer | None
    delivery: Delivery | None = None

    def label(self, name: str) -> int:
        assert self.transfer
        return self.transfer.labels[name]

    @cached_property
    def suppliers(self) -> Suppliers:
        assert self.transfer
        return self.transfer.suppliers(self.round.present)

    @cached_property
    def streamer(self) -> str | None:
        assert self.transfer
        return self.transfer.streamer(self.round)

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
                owing = zip(members, self.suppliers.owing[1:].tolist(), strict=True)
                return [name for name, owes in owing if owes or name == self.streamer]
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
