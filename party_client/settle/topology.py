"""Which parties replicate from which, and what each must have applied before it reads."""

from collections.abc import Mapping
from functools import cached_property

from party_client.sources.replication import OTHER_LOGS, Replication, is_slot

States = Mapping[str, Replication]


class Topology:
    """The replication among some parties, given the state of each."""

    def __init__(self, states: States) -> None:
        self.states = states
        self._replicas = [name for name, state in states.items() if state.applies]
        self._writers = {
            name: {
                log: writer for log in states[name].applies if (writer := self._writer(name, log))
            }
            for name in self._replicas
        }

    def upstream(self, name: str) -> set[str]:
        """The parties whose logs this one applies."""
        return set(self._writers.get(name, {}).values())

    def followers(self, name: str) -> set[str]:
        return {replica for replica in self._replicas if name in self.upstream(replica)}

    def may_follow(self, name: str) -> bool:
        """Whether it has applied another party's log, and it is not known if it still does."""
        others = (state for other, state in self.states.items() if other != name)
        has_applied = any(s.writes.keys() & set(self.states[name].may_apply) for s in others)
        return has_applied and not self.followers(name)

    def is_linked(self, name: str) -> bool:
        """Whether replication may be carrying a change between this party and another."""
        state, others = self.states[name], [s for n, s in self.states.items() if n != name]
        written = {log for other in others for log in other.writes}
        if self.followers(name) or self.upstream(name) or self.may_follow(name):
            return True
        # Its source may be no party, and yet a subscriber of one.
        if any(map(is_slot, state.applies)) and any(map(is_slot, written)):
            return True
        # Two replicas may have one source, though each knows it by another name.
        return bool(state.applies) and (OTHER_LOGS in written or any(s.applies for s in others))

    def is_fenced(self, name: str) -> bool:
        """Whether positions order this party's readings with those of all that are linked."""
        ordered = self._ordered_with(name)
        rest = (other for other in self.states if other not in ordered)
        may_carry = (self.is_linked(n) or OTHER_LOGS in self.states[n].writes for n in rest)
        return len(ordered) > 1 and not any(may_carry)

    @cached_property
    def has_fences(self) -> bool:
        return any(self._awaited(name) for name in self._replicas)

    @cached_property
    def needs_time(self) -> bool:
        """Whether a change may be on its way that no position tells of."""
        is_whole = len(self._ordered_with(next(iter(self.states)))) == len(self.states)
        return not is_whole or any(self.states[name].is_partial for name in self._replicas)

    @property
    def replays_statements(self) -> bool:
        return any(s.logs_statements and self.followers(name) for name, s in self.states.items())

    @property
    def roots(self) -> list[str]:
        """The parties that others follow, and that follow none."""
        return [name for name in self.states if self.followers(name) and not self.upstream(name)]

    @property
    def depth(self) -> int:
        """The most hops that a change takes from one party to another."""
        return 1 + sum(bool(self.upstream(n) and self.followers(n)) for n in self._replicas)

    def fence(self, name: str, now: States) -> dict[str, int]:
        """What this party must have applied, to have all that the others had `now`."""
        fence = {}
        for log, others in self._awaited(name).items():
            states = (now[other] for other in others if other in now)
            fence[log] = max(
                (s.writes.get(log) or s.applies.get(log) or 0 for s in states), default=0
            )
        return fence

    def _writer(self, name: str, log: str) -> str | None:
        at = self.states[name].applies[log] or 0
        writers = {
            n: s.writes[log] for n, s in self.states.items() if n != name and log in s.writes
        }
        # Two servers may have slots of one name, but hardly at the same position.
        return min(writers, key=lambda writer: abs((writers[writer] or 0) - at), default=None)

    def _awaited(self, name: str) -> dict[str, list[str]]:
        """For each log that it applies by position: its writer, or else its other readers."""
        awaited = {}
        for log, at in self.states[name].applies.items():
            if writer := self._writers[name].get(log):
                others = [writer] * (self.states[writer].writes[log] is not None)
            else:
                readers = () if is_slot(log) else self._replicas
                others = [
                    n for n in readers if n != name and self.states[n].applies.get(log) is not None
                ]
            if others and at is not None:
                awaited[log] = others
        return awaited

    def _ordered_with(self, name: str) -> set[str]:
        found = {name}
        pairs = [
            {n, other} for n in self._replicas for own in self._awaited(n).values() for other in own
        ]
        while more := {each for pair in pairs if pair & found for each in pair} - found:
            found |= more
        return found
