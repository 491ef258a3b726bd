"""Decides whether a party may join, and which round."""

from collections.abc import Iterator

import numpy as np

from relay_server.rounds.calling import check_call
from relay_server.state import events as ev
from relay_server.state.group import Group
from relay_server.state.round import Member, Round
from setrelay.algebra.keys import MAX_LABEL
from setrelay.errors import ProtocolError, Refused, Unavailable
from setrelay.protocol.limits import Limits
from setrelay.protocol.messages import (
    MAX_NOTE,
    OPENING_DEPTH,
    OPENING_POINTS,
    Hello,
    Opening,
    Terms,
)
from setrelay.protocol.terms import check_agreement, check_roster
from setrelay.text import listing


def admit(
    group: Group, link: str, hello: Hello, now: float, limits: Limits, room: bool
) -> Iterator[ev.Event]:
    """The events that admit a party. The caller applies each before it takes the next.

    `room` says whether the relay can hold another round.
    """
    _check_hello(hello, limits)
    name = hello.name
    for round_ in reversed(list(group.rounds.values())):
        member = round_.members.get(name)
        if member is None or member.acknowledged:
            continue
        if member.present and member.session != hello.session:
            raise Refused(
                f"a party named '{name}' is already connected to group '{group.name}'",
                "Give each party its own --name, or stop the other process.",
            )
        if _resumes(group, round_, member, hello):
            yield ev.Returned(
                round=round_.number,
                at=now,
                name=name,
                session=hello.session,
                timeout=hello.timeout,
                link=link,
                features=hello.features,
            )
            return
        if round_.finished:
            yield ev.Acknowledged(round=round_.number, at=now, name=name)
        else:
            yield round_.drop(name, now)

    if hello.call is not None:
        check_call(group, hello)
    elif group.current and group.current.watchers is not None:
        raise Unavailable(f"round {group.last_round} is going on among the group's watchers")
    if group.current:
        yield from _make_room(group, group.current, hello, now)
    elif not room:
        raise limits.exceeded("max_rounds")
    if group.current and not group.current.features.issubset(hello.features or ()):
        yield ev.Reopened(round=group.last_round, at=now, features=[])
    opens = group.current is None
    number = group.last_round + opens
    is_called = opens and hello.call is not None
    watchers = [each.name for each in group.watchers.regulars][:MAX_LABEL] if is_called else None
    yield ev.Joined(
        round=number, at=now, name=name, hello=hello, link=link, opens=opens, watchers=watchers
    )


def check_opening(opening: Opening, terms: Terms) -> None:
    points = OPENING_POINTS if terms.capacity is None else terms.capacity + 1
    if len(opening.sketch.values) != points:
        raise ProtocolError(f"the opening sketch must have {points} values")
    if not terms.secret and (opening.note_tag or len(opening.note or b"") > MAX_NOTE):
        raise ProtocolError(f"without a secret, a note has no tag and at most {MAX_NOTE:,} bytes")
    if terms.capacity is not None:
        return
    if opening.shard_sizes is None or len(opening.shard_sizes) != 2 << OPENING_DEPTH:
        raise ProtocolError(f"the opening must have {1 << OPENING_DEPTH} shard sizes")
    total = int(np.frombuffer(opening.shard_sizes, "<u2").sum(dtype=np.int64))
    if total > opening.sketch.size or (opening.sketch.size - total) % (1 << 16):
        raise ProtocolError("the shard sizes do not add up to the set's size")


def _check_hello(hello: Hello, limits: Limits) -> None:
    terms, roster = hello.terms, hello.roster
    limits.check("max_parties", terms.parties)
    limits.check("max_capacity", terms.capacity or 0)
    if (terms.quorum or 0) > terms.parties:
        raise ProtocolError("the quorum is larger than the number of parties")
    if roster is not None and not (
        len(roster) == len(set(roster)) == terms.parties and hello.name in roster
    ):
        raise ProtocolError("the roster must name each party once, this one included")
    if hello.opening.attempt or hello.opening.features:
        raise ProtocolError("a hello must open attempt 0, with no features in force")
    check_opening(hello.opening, terms)


def _resumes(group: Group, round_: Round, member: Member, hello: Hello) -> bool:
    before = member.hello
    same = (before.opening.digest, before.terms) == (hello.opening.digest, hello.terms)
    if before.call != hello.call:
        return False
    # The result may depend on these flags, so they must not change.
    if before.chunks and (before.chunks, before.declines) != (hello.chunks, hello.declines):
        return False
    if not round_.features.issubset(hello.features or ()):
        return False
    if member.session != hello.session and _brings_other_extras(round_, member, hello):
        return False
    # Once others have moved on, a rerun belongs with them rather than with an old result.
    return same and (round_.number == group.last_round or member.session == hello.session)


def _brings_other_extras(round_: Round, member: Member, hello: Hello) -> bool:
    """Whether a rerun has another note or other features than the run whose place it would take."""
    before = (member.hello.opening.note, member.features)
    # An older party or relay left none. The result holds without them, and says so.
    if round_.finished and not any(before):
        return False
    return before != (hello.opening.note, hello.features)


def _make_room(group: Group, round_: Round, hello: Hello, now: float) -> Iterator[ev.Event]:
    """Make room by dropping a disconnected party or ending an abandoned round, or refuse."""
    try:
        _check_fit(round_, hello)
    except Refused:
        if round_.present:
            raise
        yield group.end(round_, now)
        return
    if not round_.full:
        return
    gone = [member for member in round_.members.values() if not member.present]
    if not round_.present:
        yield group.end(round_, now)
    elif gone and round_.stage == "gathering":
        yield round_.drop(min(gone, key=lambda member: member.since).name, now)
    else:
        raise Unavailable(
            f"round {round_.number} is going on without this party, "
            f"among {listing(list(round_.members))}",
            "Check --parties, or run again when that round is over.",
        )


def _check_fit(round_: Round, hello: Hello) -> None:
    check_agreement(hello.terms, round_.terms)
    theirs = round_.roster
    if theirs and hello.roster and set(theirs) != set(hello.roster):
        raise Refused(
            f"this party's roster is {listing(hello.roster)}, but the others' is {listing(theirs)}",
            "Give every party the same --parties.",
        )
    if roster := theirs or hello.roster:
        check_roster(roster, [hello.name, *round_.members])
