"""The recent rounds of the most recently active groups, for the operators' port."""

import logging
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, field, replace

from relay_server.admin import reports
from relay_server.admin.attendance import (
    Attendance,
    after_acknowledgement,
    after_round,
    with_watchers,
)
from relay_server.admin.metrics import Metrics
from relay_server.admin.reports import RoundReport
from relay_server.driver import Turn
from relay_server.state import events as ev
from relay_server.state.round import Round
from setrelay.protocol.messages import Failure
from setrelay.protocol.terms import STEP

log = logging.getLogger(__name__)

MAX_GROUPS = 200
MAX_ROUNDS = 40
_LOOK_SECONDS = 0.5


@dataclass(frozen=True)
class Past:
    """One group's recent history."""

    rounds: tuple[RoundReport, ...] = ()  # newest first
    traffic: int = 0  # bytes sent and received by this relay
    items_held: int = 0  # the items that this relay's parties brought to those rounds
    items_moved: int = 0
    bytes_moved: int = 0
    parties: Attendance = field(default_factory=dict)
    looked_at: float = 0
    has_steps: bool = False  # then the rounds that are shown do not have the whole sets

    @property
    def estimated_saving(self) -> int | None:
        """Bytes saved against uploading every set in every round, at the moved items' size."""
        if not self.items_moved or self.has_steps:
            return None
        return self.items_held * self.bytes_moved // self.items_moved - self.traffic


@dataclass
class _OpenRound:
    """An unfinished round, replayed event by event, since one turn can both open and end it."""

    round: Round
    position: int = 0
    traffic: int = 0
    here: set[str] = field(default_factory=set)  # the parties that this relay admitted
    ours: bool = False  # this relay admitted the latest, so it alone counts the round
    roster: list[str] = field(default_factory=list)
    failure: Failure | None = None


class History:
    """Builds each group's `Past` by observing its driver's turns."""

    def __init__(self, replica: str, metrics: Metrics) -> None:
        self._replica = replica
        self.metrics = metrics
        self._started = time.time()
        self._lock = threading.Lock()
        self._pasts: OrderedDict[str, Past] = OrderedDict()
        # A group's turns never overlap, so these need no lock.
        self._open_rounds: dict[str, _OpenRound] = {}

    def groups(self) -> dict[str, Past]:
        with self._lock:
            return dict(self._pasts)

    def observe(self, turn: Turn) -> None:
        try:
            self.metrics.count_traffic(turn.received, turn.sent)
            self._take(turn)
        except Exception:  # a fault in the statistics must not cost a round
            log.exception("cannot record a turn", extra={"group": turn.group.name})

    def _take(self, turn: Turn) -> None:
        group, traffic = turn.group, turn.received + turn.sent
        with self._lock:
            before = past = self._pasts.get(group.name, Past())
        if past.rounds and past.rounds[0].round > group.last_round:
            past = Past()  # the store was restored from a backup, and numbers will come again
        ongoing = self._open_rounds.pop(group.name, None)
        if ongoing and ongoing.position + len(turn.events) != group.position:
            ongoing = None  # the log was read again from its start, or trimmed past this round

        for event in turn.events:
            if isinstance(event, ev.Joined) and event.opens and _is_new(event.round, past):
                ongoing = _OpenRound(Round(event.round, event.hello.terms, b"", 0, event.at))
            if ongoing and ongoing.round.number == event.round:
                self._follow(ongoing, event)
                if isinstance(event, ev.Finished | ev.Ended):
                    past, ongoing = self._settle(ongoing, event.at, past), None
            elif isinstance(event, ev.Acknowledged) and past.parties:
                past = replace(past, parties=after_acknowledgement(past.parties, event))

        # A round's traffic is added when it ends, or the saving would dip while it lasts.
        if ongoing and group.current:
            ongoing.position, ongoing.traffic = group.position, ongoing.traffic + traffic
            self._open_rounds[group.name] = ongoing
        elif traffic and past.rounds:
            past = replace(past, traffic=past.traffic + traffic)
        has_news = any(isinstance(event, ev.WatchEvent) for event in turn.events)
        now = time.time()
        if group.watchers.first_position and (has_news or now - past.looked_at >= _LOOK_SECONDS):
            parties = with_watchers(past.parties, group.watchers, now)
            past = replace(past, parties=parties, looked_at=now)
        if past is not before:
            self._keep(group.name, past)

    def _follow(self, ongoing: _OpenRound, event: ev.Event) -> None:
        ongoing.round.apply(event, position=0)
        if isinstance(event, ev.Joined | ev.Returned):
            replica = event.link.partition("/")[0]
            ongoing.ours = replica == self._replica and event.at >= self._started
            (ongoing.here.add if ongoing.ours else ongoing.here.discard)(event.name)
        if isinstance(event, ev.Joined):
            ongoing.roster = event.hello.roster or ongoing.roster
        if isinstance(event, ev.Dropped):
            ongoing.here.discard(event.name)
        if isinstance(event, ev.Dropped | ev.Ended):
            ongoing.failure = event.failure or ongoing.failure

    def _settle(self, ongoing: _OpenRound, now: float, past: Past) -> Past:
        round_ = ongoing.round
        if round_.finished and STEP in round_.terms.settings:
            return replace(past, traffic=past.traffic + ongoing.traffic, has_steps=True)
        report = reports.past(round_, now, ongoing.failure, ongoing.roster)
        if ongoing.ours:
            self.metrics.count_round(report)
        served = [round_.members[name] for name in ongoing.here] if round_.finished else []
        parties = past.parties
        if round_.watchers is None:
            parties = after_round(parties, round_, ongoing.roster, now)
        return Past(
            has_steps=past.has_steps,
            parties=parties,
            rounds=(report, *past.rounds)[:MAX_ROUNDS],
            traffic=past.traffic + ongoing.traffic,
            items_held=past.items_held + sum(m.hello.opening.sketch.size for m in served),
            items_moved=past.items_moved + round_.items_moved,
            bytes_moved=past.bytes_moved + round_.transferred,
        )

    def _keep(self, name: str, past: Past) -> None:
        with self._lock:
            self._pasts[name] = past
            self._pasts.move_to_end(name)
            if len(self._pasts) > MAX_GROUPS:
                self._pasts.popitem(last=False)


def _is_new(number: int, past: Past) -> bool:
    return not past.rounds or number > past.rounds[0].round
