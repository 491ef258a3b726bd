"""What one node knows of the group's sets, and how a neighbour's rumour changes that."""

from dataclasses import dataclass

from party_client.index.base import Index
from party_client.meeting.gossip.messages import MAX_LEVEL
from party_client.meeting.gossip.rumour import Rumour
from party_client.meeting.membership import Membership
from setrelay.algebra.keys import first_salt
from setrelay.errors import CapacityExceeded, LimitExceeded, Refused
from setrelay.protocol.limits import Limits
from setrelay.protocol.messages import Terms
from setrelay.protocol.terms import check_agreement, check_roster


@dataclass(frozen=True)
class Role:
    """Who a node is, and when it started, in nanoseconds. A forwarder has no `items`."""

    membership: Membership
    started: int
    items: Index | None


class View:
    """A node's current rumour. `attempt` and `level` only rise; `resets` counts fresh starts."""

    def __init__(self, role: Role, limits: Limits) -> None:
        self.role = role
        self.attempt = 0
        self.level = 0
        self.resets = 0
        self.latest = {role.membership.name: role.started} if role.items else {}
        self._limits = limits
        self.index = role.items and role.items.under(self.salt)
        self.rumour = self._own()

    @property
    def salt(self) -> bytes:
        membership = self.role.membership
        return membership.mix(first_salt(membership.group + "\0" * self.attempt))

    def retry(self, attempt: int) -> None:
        if attempt > self.attempt:
            self.attempt = attempt
            self.index = self.index and self.index.under(self.salt)
            self._reset()

    def grow(self, level: int) -> None:
        if level <= self.level:
            return
        self.level, rumour = level, self.rumour
        if rumour is None or rumour.complete or rumour.terms.capacity is not None:
            return
        if index := self.index:
            self.rumour = rumour.grown(index, level)
        else:
            self._reset()

    def is_outdated(self, rumour: Rumour) -> bool:
        return any(self.latest.get(name, 0) > start for name, start in rumour.starts.items())

    def check(self, rumour: Rumour) -> None:
        """Raise Refused if the rumour is of parties that this node cannot reconcile with."""
        if not self.role.items and self.rumour and self.rumour.terms != rumour.terms:
            # A forwarder goes by the terms that it met first, until their party runs again.
            mine = self.rumour.starts
            if any(start > mine.get(name, start) for name, start in rumour.starts.items()):
                self._reset()
        check_agreement(self._terms(rumour.terms), rumour.terms)
        if roster := self.role.membership.roster:
            check_roster(roster, rumour.starts)

    def learn_starts(self, rumour: Rumour) -> None:
        newer = {n: start for n, start in rumour.starts.items() if start > self.latest.get(n, -1)}
        if self.role.items and (name := self.role.membership.name) in newer:
            raise Refused(
                f"another party named '{name}' has started since this one",
                "Give each party its own --name, and check that the clocks are right.",
            )
        self.latest |= newer
        if self.rumour and not newer.keys().isdisjoint(self.rumour.starts):
            self._reset()

    def take(self, rumour: Rumour) -> None:
        """Merge a rumour that is current and, unless it is complete, of this level."""
        mine = self.rumour or rumour
        try:
            self.rumour = mine.merge(rumour)
        except CapacityExceeded:
            if self.level == MAX_LEVEL:
                raise LimitExceeded(
                    "the sets differ in more items than gossip can hold", "Use a relay."
                ) from None
            self.grow(min(mine.level_for(rumour, self.level), MAX_LEVEL))
        else:
            self._limits.check("max_difference", len(self.rumour.named.owned))

    def _terms(self, theirs: Terms) -> Terms:
        mine = self.role.membership.terms
        if self.role.items:
            return mine
        if self.rumour:
            return self.rumour.terms
        capacity = theirs.capacity if mine.capacity is None else mine.capacity
        return theirs.model_copy(update={"parties": mine.parties, "capacity": capacity})

    def _reset(self) -> None:
        self.resets += 1
        self.rumour = self._own()

    def _own(self) -> Rumour | None:
        index, membership = self.index, self.role.membership
        if index is None:
            return None
        return Rumour.of(membership.terms, membership.name, self.role.started, index, self.level)
