"""A group's state, which is the fold of its log: the rounds that are still held."""

from dataclasses import dataclass, field, replace

from relay_server.state import events as ev
from relay_server.state.round import Member, Round
from relay_server.state.watchers import Watchers
from setrelay.algebra.keys import first_salt
from setrelay.errors import LimitExceeded, SetRelayError
from setrelay.protocol.limits import stopped_by
from setrelay.protocol.messages import Failure


@dataclass
class Group:
    """One group's rounds and watchers. At most one round is unfinished."""

    name: str
    position: int = 0
    last_round: int = 0
    rounds: dict[int, Round] = field(default_factory=dict)
    links: dict[str, tuple[int, str]] = field(default_factory=dict)  # to a round and a name
    watchers: Watchers = field(default_factory=Watchers)

    def copy(self) -> "Group":
        rounds = {number: round_.copy() for number, round_ in self.rounds.items()}
        return replace(self, rounds=rounds, links=dict(self.links), watchers=self.watchers.copy())

    @property
    def current(self) -> Round | None:
        latest = self.rounds.get(self.last_round)
        return latest if latest and not latest.finished else None

    @property
    def keep_from(self) -> int:
        """The first position that a replay needs."""
        firsts = [each.first_position for each in self.rounds.values()]
        return min([*firsts, self.watchers.first_position or self.position])

    def member_at(self, link: str) -> tuple[Round, Member] | None:
        if link not in self.links:
            return None
        number, name = self.links[link]
        return self.rounds[number], self.rounds[number].members[name]

    def end(self, round_: Round, now: float, error: SetRelayError | None = None) -> ev.Ended:
        failure = Failure.of(error) if error else None
        return ev.Ended(round=round_.number, at=now, last_round=self.last_round, failure=failure)

    def refuse(self, round_: Round, name: str, now: float, error: SetRelayError) -> list[ev.Event]:
        """Drop a party. If it is over a limit and the others need it, end the round too."""
        if round_.finished:
            return [ev.Disconnected(round=round_.number, at=now, name=name)]
        events: list[ev.Event] = [round_.drop(name, now, error)]
        needed = (round_.terms.quorum or round_.terms.parties) == round_.terms.parties
        if isinstance(error, LimitExceeded) and needed:
            events.append(self.end(round_, now, stopped_by(name, error.cause, error.hint)))
        return events

    def apply(self, event: ev.Event) -> list[str]:
        """Apply the log's next event. Returns the links that it removes from a round."""
        self.position += 1
        if isinstance(event, ev.WatchEvent):
            self.watchers.apply(event, self.position)
            self.last_round = event.last_round if isinstance(event, ev.Counted) else self.last_round
            return []
        if isinstance(event, ev.Finished):
            self.watchers.busy_since = event.at
        if isinstance(event, ev.Joined) and event.opens:
            salt = first_salt(self.name)
            terms = event.hello.terms
            self.rounds[event.round] = Round(event.round, terms, salt, self.position, event.at)
            self.last_round = event.round
        elif isinstance(event, ev.Ended):
            self.last_round = event.last_round
        # A trimmed log can begin with the tail of a round that has since ended.
        if (round_ := self.rounds.get(event.round)) is None:
            return []

        if isinstance(event, ev.Finished) and round_.broadcast:
            self.watchers.note_round(round_.members, round_.broadcast.supported or ())
        if isinstance(event, ev.Acknowledged) and round_.broadcast:
            in_step = event.in_step if round_.broadcast.differing else True
            self.watchers.note_applied(event.name, in_step)
        leaving: list[Member] = []
        if isinstance(event, ev.Ended):
            leaving = list(self.rounds.pop(event.round).members.values())
        elif isinstance(event, ev.Returned | ev.Disconnected | ev.Dropped | ev.Acknowledged):
            leaving = [round_.members[event.name]]
        links = [member.link for member in leaving if member.link]
        for link in links:
            del self.links[link]
        if isinstance(event, ev.Joined | ev.Returned):
            self.links[event.link] = (event.round, event.name)
        round_.apply(event, self.position)
        return links
