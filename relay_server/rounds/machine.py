"""One group on one relay: frames in, events to store, frames out.

The driver takes turns. It stores what `decide` or `advance` proposes, hands whatever the log
then holds to `commit` or `absorb`, and sends what `frames` gives. So no party hears of anything
that is not stored.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from relay_server.fold.comparison import Mapper
from relay_server.rounds import calling, watching
from relay_server.rounds.admission import admit
from relay_server.rounds.archive import Archive
from relay_server.rounds.expiry import Activity, expire
from relay_server.rounds.inbound import events_for
from relay_server.rounds.outbound import Outbound
from relay_server.rounds.progress import Progress
from relay_server.rounds.resolver import Resolver
from relay_server.state import events as ev
from relay_server.state.group import Group
from relay_server.state.round import Member, Round
from setrelay.errors import LimitExceeded, ProtocolError, Refused, SetRelayError, Unavailable
from setrelay.protocol import codec
from setrelay.protocol import messages as m
from setrelay.protocol.limits import Limits


@dataclass(frozen=True)
class Input:
    """A frame received on a link, or None if the link closed. A link is named 'replica/number'."""

    link: str
    frame: bytes | None
    may_be: Callable[[str], bool] = lambda name: True  # whether its token allows a name


@dataclass(frozen=True)
class Output:
    """Frames to send on a link. Either `more` are waiting, or the link closes after its `last`."""

    frames: list[bytes]
    more: bool = False
    last: bool = False


@dataclass
class Proposal:
    """The events that `decide` wants stored, and the links that change once they are."""

    events: list[ev.Event] = field(default_factory=list)
    admitted: dict[str, m.Hello | m.Watch] = field(default_factory=dict)
    refused: dict[str, m.Failure] = field(default_factory=dict)
    ended: set[str] = field(default_factory=set)


class GroupMachine:
    """The state machine of one group. It does no I/O and reads no clock."""

    def __init__(
        self,
        name: str,
        replica: str,
        limits: Limits,
        entropy: Callable[[int], bytes],
        mapper: Mapper = map,
    ) -> None:
        self.group = Group(name)
        self.archive = Archive()
        self._replica = replica
        self._limits = limits
        self._entropy = entropy
        self._mapper = mapper
        self._resolvers: dict[int, Resolver] = {}
        self._outbound: dict[str, Outbound] = {}
        self._watchers = watching.WatcherOutbound()
        self._closing: dict[str, m.Failure | None] = {}
        # A link is admitted only once, since more frames may arrive after it is told to close.
        self._known: set[str] = set()

    def absorb(self, events: Iterable[ev.Event]) -> None:
        """Apply stored events. `group` is replaced, never changed, so other threads may read it."""
        group = self.group.copy()
        for event in events:
            for link in group.apply(event):
                if self._outbound.pop(link, None):
                    self._closing.setdefault(link, _closing_error(event))
        self.group = group
        self._resolvers = {n: c for n, c in self._resolvers.items() if n in group.rounds}

    def skip_to(self, position: int, following: Sequence[ev.Event]) -> None:
        """Jump over a trimmed stretch of the log. Every round held here has ended by then."""
        endings = {event.round: event for event in following if isinstance(event, ev.Ended)}
        held = self.group.rounds.values()
        self.absorb([endings.get(r.number) or self.group.end(r, r.stepped_at) for r in held])
        self.group = Group(self.group.name, position=position)

    def decide(
        self,
        inputs: Sequence[Input],
        replicas: Collection[str],
        now: float,
        room: bool = True,
        moved: Mapping[str, float] | None = None,
    ) -> Proposal:
        """The events that `inputs` and the clock call for.

        `replicas` are those still running. `moved` says when a large frame last moved on each link.
        """
        draft, proposal = self.group.copy(), Proposal()

        def is_live(link: str) -> bool:
            replica = link.partition("/")[0]
            if replica != self._replica:
                return replica in replicas
            return link in proposal.admitted or link in self._outbound or link in self._watchers

        def record(events: Iterable[ev.Event]) -> None:
            for event in events:
                draft.apply(event)
                proposal.events.append(event)

        activity = Activity(self._replica, now, {arrival.link for arrival in inputs}, moved or {})
        record(expire(draft, is_live, activity, self._limits))
        record(watching.lost_watchers(draft, is_live, now))
        for arrival in inputs:
            try:
                record(self._hear(draft, arrival, proposal, activity, room))
            except SetRelayError as error:
                proposal.refused[arrival.link] = m.Failure.of(error)
                if joined := draft.member_at(arrival.link):
                    round_, member = joined
                    record(draft.refuse(round_, member.name, now, error))
                record(watching.unwatch(draft, arrival.link, now))
        record(calling.calls(draft, now))
        if proposal.events:
            record(expire(draft, is_live, activity, self._limits))
        if draft.current is None and self.group.current:
            record(calling.calls(draft, now))
        record(watching.count_watchers(draft, proposal.events, now, self._limits))
        return proposal

    def commit(self, proposal: Proposal) -> None:
        """Take in a proposal whose events are now stored."""
        for link, hello in proposal.admitted.items():
            if isinstance(hello, m.Hello):
                self._outbound[link] = Outbound(self._limits, hello)
            else:
                self._watchers.add(link)
        self._closing.update(proposal.refused)
        self._known.update(proposal.admitted, proposal.refused)
        self.absorb(proposal.events)
        for link in proposal.ended:
            self._closing.pop(link, None)
            self._watchers.discard(link)
            self._known.discard(link)

    def advance(self, now: float) -> list[ev.Event]:
        """The relay's own next events. The heavy arithmetic happens here."""
        round_ = self.group.current
        return self._resolver(round_).next_events(self.group, round_, now) if round_ else []

    def frames(self, ready: Iterable[str], tick: bool) -> dict[str, Output]:
        """What to send on the links that are `ready` for more, a bounded amount on each."""
        closing = self._watchers.drop_lost(self.group) | self._closing
        outputs = {
            link: Output([codec.encode(failure)] if failure else [], last=True)
            for link, failure in closing.items()
        }
        self._closing = {}
        progresses: dict[int, Progress] = {}
        broadcasts: dict[int, bytes] = {}

        def encode(message: m.FromRelay) -> bytes:
            # With a note from each party a broadcast can have megabytes, so all links share one.
            if not isinstance(message, m.Broadcast):
                return codec.encode(message)
            if id(message) not in broadcasts:
                broadcasts[id(message)] = codec.encode(message)
            return broadcasts[id(message)]

        for link in ready:
            messages: Iterable[m.FromRelay] = self._watchers.messages(self.group, link)
            if link in self._outbound and (joined := self.group.member_at(link)):
                round_, member = joined
                if round_.number not in progresses:
                    progress = self._resolver(round_).progress(round_, self.archive)
                    progresses[round_.number] = progress
                messages = self._outbound[link].messages(progresses[round_.number], member, tick)
            if (output := Output(*codec.some_frames(map(encode, messages)))).frames:
                outputs[link] = output
        return outputs

    def _hear(
        self, draft: Group, arrival: Input, proposal: Proposal, activity: Activity, room: bool
    ) -> Iterator[ev.Event]:
        link, joined, now = arrival.link, draft.member_at(arrival.link), activity.now
        if arrival.frame is None:
            proposal.ended.add(link)
            if joined:
                yield ev.Disconnected(round=joined[0].number, at=now, name=joined[1].name)
            yield from watching.unwatch(draft, link, now)
        elif link in draft.watchers.links:
            yield from watching.hear_watcher(draft, link, arrival.frame, now)
        elif joined:
            yield from self._hear_member(*joined, arrival.frame, activity)
        elif not (link in self._known or link in proposal.refused or link in proposal.admitted):
            hello = codec.decode(m.FROM_PARTY, arrival.frame)
            if not isinstance(hello, m.Hello | m.Watch):
                raise ProtocolError("the first message must be a hello")
            if not arrival.may_be(hello.name):
                raise Refused(
                    f"the token is not valid for the name '{hello.name}'",
                    "Check --name, and give this party its own token.",
                )
            if isinstance(hello, m.Watch):
                yield watching.admit_watcher(draft, link, hello, now, self._limits)
            else:
                yield from admit(draft, link, hello, now, self._limits, room)
            proposal.admitted[link] = hello

    def _hear_member(
        self, round_: Round, member: Member, frame: bytes, activity: Activity
    ) -> list[ev.Event]:
        message = codec.decode(m.FROM_PARTY, frame)
        outbound = self._outbound.get(member.link or "")
        if outbound and isinstance(message, m.Overdue):
            outbound.repeat_status()
        if outbound and isinstance(message, m.Decline):
            outbound.decline(round_, message)
        progress = self._progress(round_)
        if isinstance(message, m.Leave) and message.failure:
            raise LimitExceeded(message.failure.cause, message.failure.hint)
        if isinstance(message, m.Overdue):
            awaited = map(round_.members.get, progress.awaited)
            if activity.is_moving(awaited, within=member.timeout):
                return []
        return events_for(progress, member, message, activity.now, self._limits)

    def _progress(self, draft: Round) -> Progress:
        """The progress of a draft round. The caches are updated only from the stored round."""
        if draft.broadcast is None:
            return Progress(draft, None)
        stored = self.group.rounds[draft.number]
        return Progress(draft, self._resolver(stored).transfer(stored))

    def _resolver(self, round_: Round) -> Resolver:
        resolver = self._resolvers.get(round_.number)
        if resolver is None or resolver.epoch != round_.epoch:
            resolver = Resolver(round_, self._limits, self._mapper, self._entropy)
            self._resolvers[round_.number] = resolver
        return resolver


def _closing_error(event: ev.Event) -> m.Failure | None:
    if isinstance(event, ev.Acknowledged):
        return None
    if isinstance(event, ev.Dropped | ev.Ended) and event.failure:
        return event.failure
    return m.Failure.of(Unavailable("this connection is no longer part of the round"))
