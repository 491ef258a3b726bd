"""Runs one group's machine against the store and the group's connections."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field
from typing import TypeVar

from relay_server.connection import PartyConnection
from relay_server.json_log import record
from relay_server.rounds.machine import GroupMachine, Input, Output, Proposal
from relay_server.state.events import Event, from_entry, to_entry
from relay_server.state.group import Group
from relay_server.store import Store
from setrelay.errors import LimitExceeded, SetRelayError, Unavailable

log = logging.getLogger(__name__)

T = TypeVar("T")

_ENTRIES_AT_ONCE = 128
_LIGHT_BYTES = 4096
_LIGHT_PARTIES = 8
_LIGHT_ROWS = 256
_CROWD, _SECONDS_PER_PARTY = 64, 1e-4


@dataclass
class Turn:
    """What one turn did: the `group` after it, the events that it took in, and frames' bytes."""

    group: Group
    events: list[Event] = field(default_factory=list)
    received: int = 0
    sent: int = 0


# Called on any thread, and for one group never twice at once.
Observer = Callable[[Turn], None]


class Driver:
    """Runs one group's machine, one call at a time, on a thread unless the work is light."""

    def __init__(
        self,
        new_machine: Callable[[], GroupMachine],
        store: Store,
        has_room: Callable[[], bool],
        observe: Observer,
    ) -> None:
        self.connections: dict[str, PartyConnection] = {}
        self._steps: set[int] = set()
        self._new_machine = new_machine
        self._store = store
        self._has_room = has_room
        self._observe = observe
        self._inbox: list[Input] = []
        self._due = asyncio.Event()
        self._tick = False
        self._stopping = False
        self._start_over()

    def _start_over(self) -> None:
        self.machine = self._new_machine()
        self._turn = Turn(self.machine.group)
        # As far as is known, the log ends here. It may hold something already.
        self._head = 1
        self._trimmed = 0
        self._advanced = 0

    @property
    def is_busy(self) -> bool:
        """Whether a party here is in a round that needs no one else to arrive."""
        joined = map(self.machine.group.member_at, self.connections)
        return any(round_.stage != "gathering" for round_, _ in filter(None, joined))

    def wake(self) -> None:
        self._due.set()

    def tick(self) -> None:
        self._tick = True
        self.wake()

    def notice(self, head: int) -> None:
        if head > max(self._head, self.machine.group.position):
            self._head = head
            self.wake()

    def stop(self) -> None:
        """End `run` once all that has been heard is stored."""
        self._stopping = True
        self.wake()

    async def serve(self, connection: PartyConnection, may_be: Callable[[str], bool]) -> None:
        def hear(frame: bytes | None) -> None:
            if frame is None or not connection.closing:
                self._inbox.append(Input(connection.name, frame, may_be))
                self.wake()

        self.connections[connection.name] = connection
        try:
            await connection.serve(hear, self.wake)
        finally:
            del self.connections[connection.name]
            hear(None)

    async def run(self) -> None:
        """Take turns until the group has neither rounds nor connections."""
        while True:
            self._due.clear()
            try:
                await self._take_turn()
            except Exception as error:  # one group's trouble must not stop the relay
                self._recover(error)
            if self._stopping and not self._inbox:
                return
            if not (self._inbox or self.connections or self.machine.group.rounds):
                return
            await self._due.wait()
            # A turn looks at every party, so with many it pays to batch their frames.
            crowd = len(self.connections)
            await asyncio.sleep(_SECONDS_PER_PARTY * crowd * (crowd > _CROWD))

    async def _take_turn(self) -> None:
        inputs, self._inbox = self._inbox, []
        tick, self._tick = self._tick, False
        self._turn = Turn(self.machine.group, received=sum(len(i.frame or b"") for i in inputs))
        for arrival in inputs:
            if connection := self.connections.get(arrival.link):
                connection.window.release()

        proposal = await self._store_proposal(inputs)
        events, entries = await self._work(self._advance, proposal)
        if events:
            self.wake()
        stored = events if await self._append(events, entries) else []
        await self._load_items()
        ready = [link for link, connection in self.connections.items() if connection.is_ready()]
        for link, output in (await self._work(self._frames, stored, ready, tick)).items():
            if connection := self.connections.get(link):
                connection.send(output)

        if self.machine.archive.wanted:
            self.wake()

        group = self.machine.group
        if group.keep_from > self._trimmed:
            await self._store.trim(group.name, group.keep_from)
            self._trimmed = group.keep_from

    async def _work(self, step: Callable[..., T], *arguments: object) -> T:
        """Run `step` on a worker thread, or inline if the round is so small that this is faster."""
        if self._turn.received <= _LIGHT_BYTES and _is_light(self.machine.group):
            return step(*arguments)
        return await asyncio.to_thread(step, *arguments)

    async def _load_items(self) -> None:
        archive, group = self.machine.archive, self.machine.group
        entries: dict[int, bytes] = {}
        for position in archive.wanted:
            entries.update(await self._store.read(group.name, position - 1, most=1))
        # Another replica may have ended the round, and trimmed its items away.
        if archive.wanted - entries.keys():
            await self._catch_up()
        archive.lend(entries)

    async def _store_proposal(self, inputs: list[Input]) -> Proposal:
        while True:
            if self._head > self.machine.group.position:
                await self._catch_up()
            group = self.machine.group
            others = {link.partition("/")[0] for link in (*group.links, *group.watchers.links)}
            others.discard(self._store.replica)
            running = await self._store.running(others) if others else others
            facts = (inputs, running, self._has_room(), self._moved())
            proposal, entries = await self._work(self._decide, *facts)
            # A refusal stores nothing, so no failed append would show that our state is stale.
            if proposal.refused and await self._catch_up():
                continue
            if await self._append(proposal.events, entries):
                return proposal
            if not await self._catch_up():
                raise Unavailable("the relay's store has lost its latest entries")

    def _moved(self) -> dict[str, float]:
        offset = time.time() - asyncio.get_running_loop().time()
        return {name: each.channel.moved_at + offset for name, each in self.connections.items()}

    def _decide(
        self, inputs: list[Input], running: Set[str], room: bool, moved: dict[str, float]
    ) -> tuple[Proposal, list[bytes]]:
        proposal = self.machine.decide(inputs, running, time.time(), room, moved)
        return proposal, list(map(to_entry, proposal.events))

    def _advance(self, proposal: Proposal) -> tuple[list[Event], list[bytes]]:
        self.machine.commit(proposal)
        self._turn.events += proposal.events
        # The arithmetic is left to the replicas that have parties waiting for it.
        if self._advanced == self.machine.group.position or self._stopping or not self.connections:
            return [], []
        self._advanced = self.machine.group.position
        events = self.machine.advance(time.time())
        # A party's time to answer starts when it is asked, however long the decoding took.
        events = [event.model_copy(update={"at": time.time()}) for event in events]
        return events, list(map(to_entry, events))

    def _frames(self, stored: list[Event], ready: list[str], tick: bool) -> dict[str, Output]:
        self.machine.absorb(stored)
        outputs = self.machine.frames(ready, tick)
        self._turn.events += stored
        self._turn.sent = sum(len(frame) for each in outputs.values() for frame in each.frames)
        self._report()
        return outputs

    def _report(self) -> None:
        turn, self._turn = self._turn, Turn(self.machine.group)
        turn.group = self.machine.group
        self._observe(turn)

    async def _catch_up(self) -> bool:
        """Take in what others have stored. Returns whether there was any."""

        def absorb(entries: list[tuple[int, bytes]]) -> None:
            events = [from_entry(entry) for _, entry in entries]
            if entries[0][0] != self.machine.group.position + 1:
                self.machine.skip_to(entries[0][0] - 1, events)
            self.machine.absorb(events)
            self._turn.events += events

        before, self._head = self.machine.group.position, 0
        while True:
            group = self.machine.group
            if entries := await self._store.read(group.name, group.position, _ENTRIES_AT_ONCE):
                await asyncio.to_thread(absorb, entries)
            if len(entries) < _ENTRIES_AT_ONCE:
                return self.machine.group.position > before
            # The observer must not hold a long log's items either.
            await asyncio.to_thread(self._report)

    async def _append(self, events: Sequence[Event], entries: Sequence[bytes]) -> bool:
        group = self.machine.group
        if events and not await self._store.append(group.name, group.position, entries):
            self._head = group.position + 1
            return False
        record(group.name, events, self._steps)
        return True

    def _recover(self, error: Exception) -> None:
        """Disconnect every party, so that it reconnects, and rebuild the state from the log."""
        name = self.machine.group.name
        if isinstance(error, Unavailable):
            log.error("%s", error.cause, extra={"group": name})
        elif isinstance(error, MemoryError):
            hint = "Allow it more memory. With local sources, the relay is in this process."
            error = LimitExceeded("the relay ran out of memory", hint)
            log.error("%s", error.cause, extra={"group": name})
        else:
            log.error("internal error", exc_info=error, extra={"group": name})
            error = SetRelayError("the relay had an internal error", "See the relay's log.")
        for connection in self.connections.values():
            connection.dismiss(error)
        self._inbox.clear()
        self._start_over()


def _is_light(group: Group) -> bool:
    """Whether the group has few parties, no questions, and only a few short differing items."""
    parties = sum(round_.terms.parties for round_ in group.rounds.values())
    return max(parties, len(group.watchers.known)) <= _LIGHT_PARTIES and all(
        not (round_.questions or round_.terms.capacity)
        and round_.transferred <= _LIGHT_BYTES
        and (round_.broadcast.differing if round_.broadcast else 0) <= _LIGHT_ROWS
        for round_ in group.rounds.values()
    )
