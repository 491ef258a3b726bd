"""The watchers' connections: admitting them, their messages both ways, and their checkpoints."""

from collections.abc import Callable, Iterable, Iterator

from relay_server.state import events as ev
from relay_server.state.events import WatcherState
from relay_server.state.group import Group
from setrelay.algebra.keys import MAX_LABEL
from setrelay.errors import ProtocolError, Refused, Unavailable
from setrelay.protocol import codec
from setrelay.protocol.limits import Limits
from setrelay.protocol.messages import FROM_PARTY, Call, Failure, Have, Watch, Watched
from setrelay.protocol.terms import apart_from_count, check_agreement
from setrelay.text import listing

_EVENTS_BETWEEN_COUNTS = 32


class WatcherOutbound:
    """Works out what to send on the watchers' links to this relay."""

    def __init__(self) -> None:
        self._last_call: dict[str, int | None] = {}  # None until the link has been greeted

    def __contains__(self, link: str) -> bool:
        return link in self._last_call

    def add(self, link: str) -> None:
        self._last_call[link] = None

    def discard(self, link: str) -> None:
        self._last_call.pop(link, None)

    def drop_lost(self, group: Group) -> dict[str, Failure | None]:
        """Forget the links that the log no longer has. Returns the error to close each with."""
        lost = self._last_call.keys() - group.watchers.links.keys()
        for link in lost:
            self.discard(link)
        return {link: Failure.of(Unavailable("the relay lost this watcher")) for link in lost}

    def messages(self, group: Group, link: str) -> Iterator[Watched | Call]:
        if link not in self:
            return
        watchers = group.watchers
        watcher = watchers.known[watchers.links[link]]
        if self._last_call[link] is None:
            self._last_call[link] = 0
            yield Watched(others=sum(not w.once and w is not watcher for w in watchers.connected))
        if watcher.call and watcher.call.id != self._last_call[link]:
            self._last_call[link] = watcher.call.id
            yield watcher.call


def admit_watcher(group: Group, link: str, watch: Watch, now: float, limits: Limits) -> ev.Watching:
    watchers = group.watchers
    before = watchers.known.get(watch.name)
    # A one-round party must not take a missing watcher's name, which would hide its absence.
    if before and before.session != watch.session and (before.link or watch.once):
        raise Refused(
            f"a party named '{watch.name}' is already a watcher of group '{group.name}'",
            "Give each party its own --name, or stop the other process.",
        )
    others = [each for each in watchers.connected if each.name != watch.name]
    limits.check("max_parties", len(others) + 1)
    limits.check("max_capacity", watch.terms.capacity or 0)
    if watch.terms != apart_from_count(watch.terms):
        raise ProtocolError("a watcher's terms must be for one party, with no quorum")
    if others and watchers.terms:
        check_agreement(watch.terms, watchers.terms)
    if not watch.once:
        _refuse_policy_loops(watch, [each for each in others if not each.once])
    return ev.Watching(at=now, watch=watch, link=link)


def hear_watcher(group: Group, link: str, frame: bytes, now: float) -> Iterator[ev.Event]:
    watcher = group.watchers.known[group.watchers.links[link]]
    message = codec.decode(FROM_PARTY, frame)
    if not isinstance(message, Have):
        raise ProtocolError("a watcher may send only 'have' messages")
    said = (message.digest, message.features, bool(message.troubled))
    is_same = said == (watcher.digest, watcher.features, watcher.troubled)
    if message.again or watcher.call or not is_same:
        yield ev.Told(at=now, name=watcher.name, have=message)


def unwatch(group: Group, link: str, now: float) -> Iterator[ev.Event]:
    if name := group.watchers.links.get(link):
        yield ev.Unwatched(at=now, name=name)


def lost_watchers(group: Group, is_live: Callable[[str], bool], now: float) -> Iterator[ev.Event]:
    for link in list(group.watchers.links):
        if not is_live(link):
            yield from unwatch(group, link, now)


def count_watchers(
    group: Group, events: Iterable[ev.Event], now: float, limits: Limits
) -> Iterator[ev.Event]:
    """A checkpoint, if due. One is due if `events` end a round, so that its items are trimmed."""
    watchers = group.watchers
    if watchers.first_position is None:
        return
    gone = sorted((w for w in watchers.known.values() if not w.link), key=lambda w: -w.since)
    kept = watchers.connected + [w for w in gone if now - w.since <= limits.forget_after]
    kept = kept[:MAX_LABEL]
    allowed = _EVENTS_BETWEEN_COUNTS + 2 * len(watchers.links) if watchers.links else 0
    is_long = not group.rounds and group.position - watchers.first_position > allowed
    has_ended = any(isinstance(event, ev.Ended) for event in events)
    # The first checkpoint saves the last round's number before that round is trimmed.
    if has_ended or is_long or not watchers.is_counted or len(kept) < len(watchers.known):
        yield ev.Counted(
            at=now,
            last_round=group.last_round,
            terms=watchers.terms,
            news=watchers.news,
            last_call=watchers.last_call,
            busy_since=watchers.busy_since,
            watchers=kept,
        )


def _refuse_policy_loops(watch: Watch, others: list[WatcherState]) -> None:
    follows = {each.name: each.follows for each in others}
    chain, name = [watch.name], watch.follows
    while name is not None and name not in chain:
        chain, name = [*chain, name], follows.get(name)
    if name == watch.name and len(chain) > 1:
        raise Refused(
            f"the watchers {listing(chain)} would follow each other, and swap their sets for ever",
            "Give them all the same --policy from:NAME.",
        )
    if watch.newest and any(each.newest not in (None, watch.newest) for each in others):
        raise Refused(
            "another watcher settles conflicts by another column, so they would swap rows for ever",
            "Give them all the same --newest.",
        )
