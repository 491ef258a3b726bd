"""When each of a group's parties was last in step, and what that says of the group."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from relay_server.state.round import Round
from relay_server.state.watchers import Watchers, contents_of
from setrelay.algebra.keys import MAX_LABEL
from setrelay.protocol.limits import Limits


@dataclass(frozen=True)
class Attendee:
    """One party's record in a group's attendance."""

    state: str  # "in step", "behind" or "missing"
    in_step: float | None
    seen: float  # when it was last there, or else first named
    watches: bool = False
    named: float = 0


Attendance = Mapping[str, Attendee]


@dataclass(frozen=True)
class Health:
    """A group's attendance, summed up for operators."""

    parties: Attendance
    stale: bool
    missing: list[str]
    oldest: float | None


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
        elif round_.finished:
            parties[name] = replace(last, state="in step", in_step=now, seen=now)
        else:
            parties[name] = replace(last, state="behind", seen=now)
    return _bounded(parties)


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
            parties[watcher.name] = Attendee("missing", in_step, watcher.since, True, named)
            continue
        in_step, named = (known.in_step, known.named) if known else (None, now)
        is_level = contents.get(watcher.name) == usual or not (
            watchers.is_due(watcher) or watcher.call
        )
        if watcher.digest and is_level and not watcher.troubled:
            parties[watcher.name] = Attendee("in step", now, now, True, named)
        else:
            parties[watcher.name] = Attendee("behind", in_step, now, True, named)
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
