"""A gossip node as a state machine: frames and rounds in, frames out."""

import random
from dataclasses import dataclass, field, replace

from party_client.meeting.gossip import messages as m
from party_client.meeting.gossip.ballot import Disagreement
from party_client.meeting.gossip.ending import Ending
from party_client.meeting.gossip.rumour import Rumour
from party_client.meeting.gossip.view import Role, View
from party_client.result.result import Result, Traffic, after_sending
from setrelay.algebra.keys import Mask
from setrelay.algebra.shards import over_capacity
from setrelay.errors import LimitExceeded, ProtocolError, Refused, SetRelayError
from setrelay.protocol import codec
from setrelay.protocol.limits import Limits, stopped_by
from setrelay.protocol.messages import MAX_ATTEMPTS, Failure

Frames = list[tuple[int, bytes]]

_ROUNDS_FOR_A_SUPPLY = 20
_MOST_HEADWAY = 1 << 31


class BadNeighbour(Exception):
    """A neighbour broke the protocol. Its link is closed, and the node goes on."""


@dataclass
class _Neighbour:
    """What a node knows of one neighbour. `members` are those that both know of in `era`."""

    members: set[tuple[str, int]] = field(default_factory=set)
    era: tuple[int, ...] = ()
    resets: int = 0
    ballot: m.WireBallot | None = None
    owes_reply: bool = False
    foreign: bool = False
    has_chunks: bool = False
    wanted: tuple[bytes, Mask] | None = None


class Node:
    """One gossip node. The caller numbers the links, and each must deliver in order or close.

    A SetRelayError ends the node. `trouble` is the last error that it tolerated. `headway` grows
    whenever items or large frames move anywhere in the network.
    """

    def __init__(self, role: Role, limits: Limits, dice: random.Random) -> None:
        self.view = View(role, limits)
        self.ending: Ending | None = None
        self.rounds = 0
        self.traffic = Traffic()
        self.trouble = ""
        self.headway = 0
        self._stopped: Failure | None = None
        self._limits = limits
        self._dice = dice
        self._links: dict[int, _Neighbour] = {}
        self._supplier: tuple[int, int] | None = None
        self._advance(role.started)

    @property
    def decided(self) -> bool:
        return bool(self.ending and self.ending.decided)

    @property
    def needed(self) -> bool:
        """Whether a neighbour in this run has yet to learn that all parties have finished."""
        if not self.ending:
            return False
        ours = self.ending.ballot
        theirs = [link.ballot for link in self._links.values() if not link.foreign]
        return any(b is None or (b.run == ours.run and not ours.is_closed_in(b)) for b in theirs)

    def open(self, number: int) -> None:
        self._links[number] = _Neighbour()

    def close(self, number: int) -> None:
        self._links.pop(number, None)
        if self._supplier and self._supplier[0] == number:
            self._supplier = None

    def round(self) -> Frames:
        """Push to one neighbour and pull from another, leaving out those that owe a reply."""
        self.rounds += 1
        ready = [number for number, link in self._links.items() if not link.owes_reply]
        if not ready:
            return []
        pulled, pushed = self._dice.sample(ready, 2) if len(ready) > 1 else ready * 2
        frames = [self._state(pulled, pull=True), self._state(pushed, pull=False)]
        self._links[pulled].owes_reply = True
        if not self._supplier or self.rounds - self._supplier[1] > _ROUNDS_FOR_A_SUPPLY:
            self._dice.shuffle(ready)
            frames += self._want(ready)
        return frames

    def tell_everyone(self) -> Frames:
        return [self._state(number, pull=True) for number in self._links]

    def hear(self, number: int, frame: bytes, now: int) -> Frames:
        """Raises BadNeighbour if the frame is at fault."""
        self.traffic = replace(self.traffic, received=self.traffic.received + len(frame))
        self._links[number].owes_reply = False
        try:
            message = codec.decode(m.MESSAGE, frame)
            replies = self._take(number, message)
        except ProtocolError as error:
            raise BadNeighbour(error.cause) from None
        self._advance(now)
        if isinstance(message, m.State) and message.pull:
            replies.append(self._state(number, pull=False))
        return replies

    def result(self) -> Result:
        """A party's result, once it is `decided`."""
        assert self.ending
        membership = self.view.role.membership
        if self.ending.overfull:
            raise over_capacity(membership.terms.capacity or 0)
        outcome = self.ending.pool.outcome()
        return Result(membership.group, 1, membership.name, self.traffic, self.rounds, outcome)

    def finish(self) -> None:
        """Record that this party has finished with its result."""
        assert self.ending
        self.ending.ballot.finish(self.view.role.membership.name)

    def farewell(self, error: Exception) -> Failure | None:
        """The message, if any, that tells the neighbours why this node ends, so none waits."""
        role = self.view.role
        if self._stopped or not (role.items and isinstance(error, LimitExceeded)):
            return self._stopped
        return Failure.of(error).model_copy(update={"party": role.membership.name})

    def _is_in_this_run(self, number: int) -> bool:
        link = self._links[number]
        if link.ballot and self.ending:
            return link.ballot.run == self.ending.ballot.run
        return bool(link.members) and not link.foreign

    def _take(self, number: int, message: m.Message) -> Frames:
        ending = self.ending
        match message:
            case Failure(party=str(party)) if self._is_in_this_run(number) and not self.decided:
                self._stopped = message
                raise stopped_by(party, message.cause, message.hint)
            case Failure():
                raise BadNeighbour(message.cause)
            case m.State():
                self._take_state(self._links[number], message)
            case m.Want() | m.WantChunk():
                return [self._say(number, self._supply(self._links[number], message))]
            case m.Supply():
                awaited = self._supplier and self._supplier[0] == number
                self._supplier = None if awaited else self._supplier
                items = message.chunk or message.parcel
                if ending and ending.ballot.run == message.run and items:
                    self.headway += ending.pool.receive(items)
                    return [] if self._supplier else self._want([number], again=bool(awaited))
        return []

    def _supply(self, link: _Neighbour, want: m.Want | m.WantChunk) -> m.Supply:
        if not (self.ending and self.ending.ballot.run == want.run):
            return m.Supply(run=want.run)
        pool = self.ending.pool
        if isinstance(want, m.Want):
            return m.Supply(run=want.run, parcel=pool.parcel(want.rows))
        if want.bits is not None:
            link.wanted = want.run, codec.unpack_mask(want.bits, len(pool.lacked))
        if not (link.wanted and link.wanted[0] == want.run):
            return m.Supply(run=want.run)
        return m.Supply(run=want.run, chunk=pool.chunk(link.wanted[1]))

    def _take_state(self, link: _Neighbour, state: m.State) -> None:
        link.ballot, link.has_chunks = state.ballot, bool(state.chunks)
        if not link.foreign:
            self.headway = min(max(self.headway, state.headway or 0), _MOST_HEADWAY)
        if link.resets != state.resets:
            link.resets, link.era = state.resets, ()
        # A party that has its result takes no part in a later run, for which its set is stale.
        if self.decided and self.view.role.items:
            return
        view, rumour = self.view, state.rumour and Rumour.from_wire(state.rumour, state.level)
        if rumour and not view.is_outdated(rumour):
            link.foreign = not self._accepts(rumour)
        if link.foreign:
            return
        view.retry(state.attempt)
        view.grow(state.level)
        if rumour:
            view.learn_starts(rumour)
            fits = state.attempt == view.attempt and (rumour.complete or state.level == view.level)
            if fits and not view.is_outdated(rumour):
                self._known_members(link).update(rumour.members)
                view.take(rumour)

    def _accepts(self, rumour: Rumour) -> bool:
        view = self.view
        try:
            view.check(rumour)
        except Refused as error:
            # As at a relay, it is the newcomer that is refused.
            alone = len(view.latest) <= bool(view.role.items)
            if alone and min(rumour.starts.values()) < view.role.started:
                raise
            self.trouble = f"a neighbour is ignored, since {error.cause}"
            return False
        return True

    def _advance(self, now: int) -> None:
        view = self.view
        if self.ending and self.ending.resets != view.resets:
            self.ending = self._supplier = None
        if not self.ending and view.rumour and view.rumour.complete:
            self.ending = Ending(view, self._limits)
        if not (ending := self.ending):
            return
        try:
            for link in self._links.values():
                if link.ballot and link.ballot.run == ending.ballot.run:
                    ending.ballot.merge(link.ballot)
            ending.vote(now)
        except Disagreement:
            if self.decided:
                return
            if view.attempt + 1 == MAX_ATTEMPTS:
                raise SetRelayError(
                    f"the digests disagreed under {MAX_ATTEMPTS} salts, so nothing was written",
                    "Check that every node runs an unmodified setrelay.",
                ) from None
            view.retry(view.attempt + 1)
            self._advance(now)

    def _known_members(self, link: _Neighbour) -> set[tuple[str, int]]:
        """The members that a neighbour knows of. A reset or a new level empties the set."""
        era = (self.view.resets, self.view.level)
        if link.era != era:
            link.era, link.members = era, set()
        return link.members

    def _state(self, number: int, pull: bool) -> tuple[int, bytes]:
        view, link, news = self.view, self._links[number], None
        ballot = self.ending.ballot.wire() if self.ending else None
        has_it = ballot and link.ballot and link.ballot.run == ballot.run
        known = self._known_members(link)
        if view.rumour and not (pull or has_it or view.rumour.members <= known):
            known.update(view.rumour.members)
            news = view.rumour.wire
        state = m.State(
            attempt=view.attempt,
            level=view.level,
            resets=view.resets,
            pull=pull,
            rumour=news,
            ballot=ballot,
            chunks=bool(ballot) or None,
            headway=self.headway or None,
        )
        return self._say(number, state)

    def _want(self, candidates: list[int], again: bool = False) -> Frames:
        """Ask one neighbour at a time, so that no item comes twice."""
        if not (self.ending and self.ending.needs_items):
            return []
        run = self.ending.ballot.run
        for number in candidates:
            if (ballot := self._links[number].ballot) and ballot.run == run:
                self._supplier = (number, self.rounds)
                if self._links[number].has_chunks:
                    bits = None if again else codec.pack_mask(self.ending.pool.lacked)
                    return [self._say(number, m.WantChunk(run=run, bits=bits))]
                rows = self.ending.pool.wanted(self._dice.getrandbits(16))
                return [self._say(number, m.Want(run=run, rows=rows))]
        return []

    def _say(self, number: int, message: m.Message) -> tuple[int, bytes]:
        frame = codec.encode(message)
        self._limits.check("max_message", len(frame) + 1)
        self.traffic = after_sending(self.traffic, len(frame), isinstance(message, m.State))
        return number, frame
