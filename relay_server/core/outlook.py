"""What follows from a round's state, worked out once for all the parties that ask."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relay_server.core.exchange import Exchange
from relay_server.core.round import Round
from shared.keys import Words
from shared.messages import Status

_NAMES_IN_STATUS = 8


@dataclass
class Outlook:
    """Valid until the round next changes. `exchange` exists once the round is resolved."""

    round: Round
    exchange: Exchange | None

    @cached_property
    def labels(self) -> dict[str, int]:
        return {name: label for label, name in enumerate(self.round.members, 1)}

    @cached_property
    def suppliers(self) -> Words:
        """For each row, the label of the party that its item must still come from, or 0."""
        assert self.exchange
        return self.exchange.suppliers([self.labels[name] for name in self.round.present])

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
                owing = np.bincount(self.suppliers.astype(np.int64), minlength=len(members) + 1)
                return [name for name, label in self.labels.items() if owing[label]]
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
