"""One round as a state machine. Applying an event is bookkeeping: it does no arithmetic."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from relay_server.state import events as ev
from relay_server.state.uploads import RowsUpload, Stream
from setrelay.algebra.keys import MAX_LABEL
from setrelay.errors import SetRelayError
from setrelay.protocol import messages as m
from setrelay.protocol.delivery import Rows


@dataclass(frozen=True)
class Member:
    """One party's state in a round."""

    hello: m.Hello
    session: bytes
    timeout: float
    link: str | None  # None while it is disconnected
    since: float  # when it last did anything
    opening: m.Opening | None
    # As of its latest connection, since an older relay on the same store passes none on.
    features: Mapping[str, bytes] | None
    pending: Mapping[int, m.Question] = field(default_factory=dict)
    answered: tuple[tuple[m.Question, m.Answer], ...] = ()
    acknowledged: bool = False

    @property
    def name(self) -> str:
        return self.hello.name

    @property
    def present(self) -> bool:
        return self.link is not None

    @property
    def size(self) -> int:
        """How many keys it has under the current salt and features."""
        return (self.opening or self.hello.opening).sketch.size

    @property
    def owes(self) -> bool:
        """Whether the relay is waiting for a sketch or an answer from this party."""
        return self.opening is None or bool(self.pending)


@dataclass
class Round:
    """The state of one round."""

    number: int
    terms: m.Terms
    salt: bytes
    first_position: int
    opened_at: float
    members: dict[str, Member] = field(default_factory=dict)  # in order of arrival and of label
    roster: list[str] | None = None
    departed: tuple[str, ...] = ()
    closed: bool = False
    epoch: int = 0  # how often the fold has had to start again
    attempt: int = 0  # how many of those restarts took a new salt
    features: frozenset[str] = frozenset()  # those in force
    reopenings: int = 0  # how often the salt or the features have changed
    step: int = 0  # grows with every sign of progress
    stepped_at: float = 0
    questions: int = 0
    rows: tuple[Rows, ...] = ()
    broadcast: m.Broadcast | None = None
    uploads: tuple[RowsUpload, ...] = ()
    streams: Mapping[tuple[str, bytes], Stream] = field(default_factory=dict)
    transferred: int = 0
    finished: ev.Finished | None = None
    watchers: list[str] | None = None  # the group's watchers, if the relay called this round

    def copy(self) -> "Round":
        return replace(self, members=dict(self.members))

    @property
    def full(self) -> bool:
        return self.closed or len(self.members) == self.terms.parties

    @property
    def is_as_opened(self) -> bool:
        """Whether the opening in a party's hello holds: the first salt, and no features."""
        return not (self.attempt or self.features)

    @property
    def present(self) -> list[str]:
        return [name for name, member in self.members.items() if member.present]

    @property
    def absent(self) -> list[str]:
        """The parties that have not joined, as far as their names are known."""
        if self.watchers is not None:
            return sorted(name for name in self.watchers if name not in self.members)[:MAX_LABEL]
        vacancies = self.terms.parties - len(self.members)
        known = self.roster or reversed(self.departed)
        return sorted([name for name in known if name not in self.members][:vacancies])

    @property
    def stage(self) -> m.Stage:
        if self.finished:
            return "finished"
        if self.broadcast:
            return "fetching"
        here = self.full and all(member.present for member in self.members.values())
        return "comparing" if here else "gathering"

    @property
    def items_moved(self) -> int:
        streamed = sum(stream.count for stream in self.streams.values())
        return streamed + sum(upload.count for upload in self.uploads)

    def stream_of(self, member: Member) -> Stream:
        return self.streams.get((member.name, member.session), Stream(member.name))

    def drop(self, name: str, now: float, error: SetRelayError | None = None) -> ev.Dropped:
        failure = m.Failure.of(error) if error else None
        return ev.Dropped(round=self.number, at=now, name=name, failure=failure)

    def apply(self, event: ev.Event, position: int) -> None:
        if not isinstance(event, ev.Disconnected | ev.Returned | ev.Acknowledged | ev.Asked):
            self.step, self.stepped_at = self.step + 1, event.at
        match event:
            case ev.Joined(hello=hello):
                self.watchers = event.watchers if event.opens else self.watchers
                self.roster = self.roster or hello.roster
                opening = hello.opening if self.is_as_opened else None
                self.members[event.name] = Member(
                    hello,
                    hello.session,
                    hello.timeout,
                    event.link,
                    event.at,
                    opening,
                    hello.features,
                )
            case ev.Returned():
                self._update(
                    event,
                    session=event.session,
                    timeout=event.timeout,
                    link=event.link,
                    features=event.features,
                )
            case ev.Disconnected():
                self._update(event, link=None)
            case ev.Dropped():
                del self.members[event.name]
                rosters = (member.hello.roster for member in self.members.values())
                self.roster = next(filter(None, rosters), None)
                others = (name for name in self.departed if name != event.name)
                self.departed = (*others, event.name)[-self.terms.parties :]
                self.closed = False
                self._start_again()
            case ev.Closed():
                self.closed = True
            case ev.Sketched():
                self._update(event, opening=event.opening)
            case ev.Asked(question=question):
                self.questions += 1
                pending = {**self.members[event.name].pending, question.id: question}
                self._update(event, pending=pending)
            case ev.Answered(answer=answer):
                member = self.members[event.name]
                pending = dict(member.pending)
                answered = (*member.answered, (pending.pop(answer.id), answer))
                self._update(event, pending=pending, answered=answered)
            case ev.Listed():
                self.rows += (event.rows,)
            case ev.Resolved():
                self.broadcast = event.broadcast
            case ev.Uploaded():
                self.uploads += (RowsUpload.of(event, position, self.transferred),)
                self.transferred += self.uploads[-1].size
            case ev.Streamed():
                member = self.members[event.name]
                stream = self.stream_of(member).with_part(event, position, self.transferred)
                self.streams = {**self.streams, (member.name, member.session): stream}
                self.transferred += event.size
            case ev.Resalted():
                self.attempt, self.salt = self.attempt + 1, event.salt
                self._open_again(event.at)
            case ev.Reopened():
                self.features = frozenset(event.features)
                self._open_again(event.at)
            case ev.Finished():
                self.finished = event
            case ev.Acknowledged():
                self._update(event, link=None, acknowledged=True)

    def _update(self, event: ev.PartyEvent, **changes: Any) -> None:
        self.members[event.name] = replace(self.members[event.name], since=event.at, **changes)

    def _open_again(self, now: float) -> None:
        self.reopenings += 1
        for name, member in self.members.items():
            since = now if member.present else member.since
            opening = member.hello.opening if self.is_as_opened else None
            self.members[name] = replace(
                member, since=since, opening=opening, pending={}, answered=()
            )
        self._start_again()

    def _start_again(self) -> None:
        self.epoch += 1
        self.rows, self.broadcast = (), None
        self.uploads, self.streams, self.transferred = (), {}, 0
