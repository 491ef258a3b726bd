"""When the relay calls watchers to a round, and when such a round goes on without some."""

from collections.abc import Iterator

from relay_server.state import events as ev
from relay_server.state.events import WatcherState
from relay_server.state.group import Group
from relay_server.state.round import Round
from relay_server.state.watchers import Watchers, contents_of
from setrelay.errors import TimedOut
from setrelay.protocol.messages import Call, Hello
from setrelay.protocol.terms import apart_from_count

# How long a called watcher has to join, to reconnect, or to finish the previous round.
GRACE_SECONDS = 3
_MISSED = "the round that this watcher was called to has gone on without it"


def calls(group: Group, now: float) -> Iterator[ev.Event]:
    """The events that are due. The caller applies each before it takes the next."""
    round_, watchers = group.current, group.watchers
    if round_ and round_.watchers is not None:
        yield from _go_on(group, round_, now)
    elif round_ and watchers.links:
        yield from _invite(group, round_, now)
    if not (watchers.links and (chosen := _needing_a_round(watchers, now))):
        return
    if round_ := group.current:
        if round_.present or any(now - m.since < GRACE_SECONDS for m in round_.members.values()):
            return
        yield group.end(round_, now)
    look = any(watcher.looks for watcher in chosen) or None
    number = group.last_round + 1
    call = Call(id=group.position + 1, round=number, parties=len(chosen), quorum=2, look=look)
    yield ev.Called(at=now, names=[each.name for each in chosen], call=call)


def check_call(group: Group, hello: Hello) -> None:
    watcher, round_ = group.watchers.known.get(hello.name), group.current
    call = watcher.call if watcher and watcher.call and watcher.call.id == hello.call else None
    if round_:
        is_open = call and call.round == round_.number and not round_.full
        is_open = is_open and (call and call.parties) == round_.terms.parties
    else:
        is_open = call and (call.round, call.id) == (group.last_round + 1, group.watchers.last_call)
    if not is_open:
        raise TimedOut(_MISSED, "Run again.")


def _needing_a_round(watchers: Watchers, now: float) -> list[WatcherState]:
    everyone = watchers.connected
    is_writing = any(each.call and each.call.id == watchers.last_call for each in everyone)
    if is_writing and now - watchers.busy_since < GRACE_SECONDS:
        return []
    ready = [each for each in everyone if each.digest and not each.call]
    if not (regulars := [each for each in ready if not each.once]):
        return []
    for looks in (True, False):
        if visitors := [each for each in ready if each.once and each.looks == looks]:
            return regulars + visitors
    due = [each for each in regulars if watchers.is_due(each)]
    # Those that missed a round must meet someone who was in it.
    has_news = len(due) < len(regulars) or all(map(watchers.is_due, filter(_can_meet, everyone)))
    # Only a round can show that a watcher's trouble is over.
    is_useful = len(set(contents_of(regulars).values())) > 1 or any(each.troubled for each in due)
    return regulars if due and has_news and is_useful and len(regulars) > 1 else []


def _can_meet(watcher: WatcherState) -> bool:
    return watcher.digest is not None and not watcher.once


def _go_on(group: Group, round_: Round, now: float) -> Iterator[ev.Event]:
    for name, member in list(round_.members.items()):
        if not member.present and now - member.since >= GRACE_SECONDS:
            yield round_.drop(name, now)
    if round_.full or not round_.members:
        return
    called = (w.name for w in group.watchers.connected if w.call and w.call.round == round_.number)
    is_coming = set(called).difference(round_.members, round_.departed)
    if is_coming and now - round_.stepped_at < GRACE_SECONDS:
        return
    if len(round_.members) > 1:
        yield ev.Closed(round=round_.number, at=now)
    else:
        yield group.end(round_, now, TimedOut("no other watcher came to the round", "Run again."))


def _invite(group: Group, round_: Round, now: float) -> Iterator[ev.Event]:
    """Call watchers into a round that parties with --parties opened, if it has room for them."""
    watchers, members = group.watchers, round_.members
    if round_.stage != "gathering":
        return
    hosts = [member for member in members.values() if member.present and member.hello.call is None]
    if not hosts:
        yield from (round_.drop(name, now, TimedOut(_MISSED)) for name in round_.present)
    if not hosts or round_.full or apart_from_count(round_.terms) != watchers.terms:
        return
    roster, terms = round_.roster, round_.terms
    guests = [each for each in watchers.connected if not each.once and each.name not in members]
    guests = [each for each in guests if not roster or each.name in roster]
    ready = [each for each in guests if each.digest and not each.call]
    # One that has failed in this round would only fail again.
    ready = [each for each in ready if not (each.troubled and each.name in round_.departed)]
    if ready and len(members) + len(guests) <= terms.parties:
        call = Call(
            id=group.position + 1,
            round=round_.number,
            parties=terms.parties,
            quorum=terms.quorum,
            timeout=max(host.timeout for host in hosts),
        )
        yield ev.Called(at=now, names=[each.name for each in ready], call=call)
