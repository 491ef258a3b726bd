"""Timeouts: lost links, idle parties and expired rounds."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass

from relay_server.state import events as ev
from relay_server.state.group import Group
from relay_server.state.round import Member, Round
from setrelay.protocol.limits import Limits


@dataclass(frozen=True)
class Activity:
    """One replica's view of the links: those `heard` this turn, and when large frames `moved`."""

    replica: str
    now: float
    heard: Set[str]
    moved: Mapping[str, float]

    def last_of(self, member: Member) -> float:
        link = member.link
        # Only a party's own replica can tell whether a large frame is on its way.
        if link and (link in self.heard or link.partition("/")[0] != self.replica):
            return self.now
        return max(member.since, self.moved.get(link or "", 0))

    def is_moving(self, members: Iterable[Member | None], within: float) -> bool:
        links = [member.link for member in members if member and member.link in self.moved]
        return any(self.now - self.moved[link] < within for link in links if link)


def expire(
    group: Group, is_live: Callable[[str], bool], activity: Activity, limits: Limits
) -> Iterator[ev.Event]:
    """The events that are due. The caller applies each before it takes the next."""
    now = activity.now
    for link, (number, name) in list(group.links.items()):
        if not is_live(link):
            yield ev.Disconnected(round=number, at=now, name=name)
    for round_ in list(group.rounds.values()):
        if not round_.finished:
            yield from _drop_idlers(round_, activity, limits)
        if _has_expired(round_, activity, limits):
            yield group.end(round_, now)


def _drop_idlers(round_: Round, activity: Activity, limits: Limits) -> Iterator[ev.Event]:
    now, stepped_at = activity.now, max([round_.stepped_at, *activity.moved.values()])
    for name, member in list(round_.members.items()):
        idle = now - activity.last_of(member)
        if not member.present:
            if idle > min(member.timeout, limits.retention):
                yield round_.drop(name, now)
            continue
        # A party with nothing to answer must still speak up when its own timeout runs out.
        silent = idle if member.owes else min(idle, now - stepped_at) - member.timeout
        if silent > limits.idle_timeout:
            yield round_.drop(name, now, limits.exceeded("idle_timeout"))


def _has_expired(round_: Round, activity: Activity, limits: Limits) -> bool:
    waiting = [member for member in round_.members.values() if not member.acknowledged]
    if not round_.finished:
        return not waiting
    now, finished_at = activity.now, round_.finished.at
    return all(
        now - max(finished_at, activity.last_of(member))
        > limits.retention + member.timeout * member.present
        for member in waiting
    )
