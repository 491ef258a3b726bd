"""When each of a group's parties was last in step, and what that says of the group."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from relay_server.state.events import Acknowledged
from relay_server.state.round import Round
from relay_server.state.watchers import Watchers, contents_of
from setrelay.algebra.keys import MAX_LABEL
from setrelay.protocol.limits import Limits


@dataclass(frozen=True)
class Attendee:
    """One party's record in a group's attendance."""

    state: str  # "in step", "differs", "unconfirmed", "behind" or "missing"
    in_step: float | None
    seen: float  # when it was last there, or else first named
    watches: bool = False
    named: float = 0
    differs: bool = False  # it said so, and has not been in step since
    round: int = 0  # the last finished round that it was in, unless it watches


Attendance = Mapping[str, Attendee]


@dataclass(frozen=True)
class Health:
    """A group's attendance, summed up for operators."""

    parties: Attendance
    stale: bool
    missing: list[str]
    oldest: float | None

    @property
    def differing(self) -> int:
        return sum(each.differs for each in self.parties.values())

    @property
    def unconfirmed(self) -> int:
        return sum(each.state == "unconfirmed" for each in self.parties.values())


def after_round(before: Attendance, round_: Round, roster: Iterable[str], now: float) -> Attendance:
    """Update the parties that do not watch. If the round was full, none of them is missing."""
    came = {name for name, member in round_.members.items() if member.hello.call is None}
    came.update(() if round_.members else round_.departed)
    parties = {name: each for name, each in before.items() if each.watches}
    is_short = len(round_.members) < round_.terms.parties or not round_.finished
    for name in {*came, *roster, *(before if is_short and not roster else ())} - parties.keys():
        last = before.get(name, Attendee("missing", None, now, named=now))
        if name not in came:
            parties[name] = replace(last, state="missing")
        elif round_.finished and round_.broadcast:
            in_step = None if round_.broadcast.differing else True
            parties[name] = _judged(replace(last, seen=now, round=round_.number), in_step)
        else:
            parties[name] = replace(last, state="behind", seen=now)
    return _bounded(parties)


def after_acknowledgement(before: Attendance, event: Acknowledged) -> Attendance:
    """Take a party's word for what came of its last round, if that round left it in doubt."""
    last = before.get(event.name)
    if last and last.round == event.round and last.state in ("unconfirmed", "differs"):
        return {**before, event.name: _judged(last, event.in_step)}
    return before


def _judged(party: Attendee, in_step: bool | None) -> Attendee:
    """A party's record as of when it was `seen`. Without news, one that differed still does."""
    if in_step:
        return replace(party, state="in step", in_step=party.seen, differs=False)
    differs = party.differs or in_step is False
    return replace(party, state="differs" if differs else "unconfirmed", differs=differs)


def with_watchers(before: Attendance, watchers: Watchers, now: float) -> Attendance:
    parties = {name: each for name, each in before.items() if not each.watches}
    contents = contents_of(watchers.regulars)
    counts = Counter(contents.values())
    usual = next((each for each in counts if 2 * counts[each] > len(contents)), None)
    for watcher in watchers.regulars:
        known = before.get(watcher.name)
        if not watcher.link:
            if known and not known.watches and known.seen > watcher.since:
                continue  # It now runs on a schedule.
            in_step, named = (known.in_step, known.named) if known else (None, watcher.since)
            parties[watcher.name] = Attendee(
                "missing", in_step, watcher.since, True, named, bool(known and known.differs)
            )
            continue
        in_step, named = (known.in_step, known.named) if known else (None, now)
        differs = watcher.applied is False or bool(known and known.differs)
        record = Attendee("behind", in_step, now, True, named, differs)
        if watcher.digest and not watcher.troubled:
            if contents[watcher.name] == usual:
                record = _judged(record, in_step=True)
            elif not (watchers.is_due(watcher) or watcher.call):
                record = _judged(record, watcher.applied)
        parties[watcher.name] = record
    return _bounded(parties)


def health_of(attendance: Attendance, now: float, limits: Limits) -> Health:
    parties = {n: each for n, each in attendance.items() if now - each.seen <= limits.forget_after}
    oldest = min((each.in_step or each.named for each in parties.values()), default=None)
    return Health(
        dict(sorted(parties.items())),
        stale=oldest is not None and now - oldest > limits.stale_after,
        missing=sorted(name for name, each in parties.items() if each.state == "missing"),
        oldest=oldest,
    )


def _bounded(parties: dict[str, Attendee]) -> Attendance:
    if len(parties) <= MAX_LABEL:
        return parties
    return dict(sorted(parties.items(), key=lambda pair: -pair[1].seen)[:MAX_LABEL])
