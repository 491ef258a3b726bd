"""Whole rounds against a real relay, with each party's bytes counted at its socket."""

import asyncio
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from benchmarks import inputs
from benchmarks.bench import Bench, check
from benchmarks.inputs import Layout
from benchmarks.rigs import processes
from benchmarks.rigs.meter import metered
from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.base import Offer
from party_client.meeting.membership import make_membership
from party_client.meeting.relay.connection import take_part
from party_client.meeting.relay.party import Party
from party_client.result.result import missing_items
from setrelay.protocol import codec
from setrelay.protocol import messages as m
from setrelay.protocol.delivery import Chunk
from setrelay.transport.endpoint import Endpoint


@dataclass(frozen=True)
class Usage:
    """One party's round.

    `sketch` is `sent` less the messages that follow the difference. `items` is the compressed
    items in both directions, without the messages around them.
    """

    sent: int
    received: int
    sketch: int
    items: int
    round_trips: int

    @property
    def total(self) -> int:
        return self.sent + self.received

    @property
    def overhead(self) -> int:
        return self.total - self.items


@dataclass(frozen=True)
class Member:
    """What a party holds, and in ascending order what it must end up receiving."""

    items: Sequence[bytes]
    missing: list[bytes]


class _CountingParty(Party):
    item_bytes = 0

    def say(self, message: m.FromParty) -> bytes:
        self._count(message)
        return super().say(message)

    def hear(self, frame: bytes) -> Iterator[bytes]:
        self._count(codec.decode(m.FROM_RELAY, frame))
        return super().hear(frame)

    def _count(self, message: object) -> None:
        if isinstance(message, Chunk):
            self.item_bytes += len(message.items.data)


@cache
def usages(bench: Bench, layout: Layout, seeds: int) -> list[Usage]:
    """Every party's usage, round after round.

    A seed is part of the group's name, so each one gives the same items different keys.
    """
    pool = inputs.lines(layout.union).astype(object)
    members = {
        f"party-{n}": Member(pool[layout.held(n)].tolist(), sorted(pool[layout.missing(n)]))
        for n in range(layout.parties)
    }
    with processes.relay(bench.folder) as port:
        return [usage for seed in range(seeds) for usage in run(port, f"bench-{seed}", members)]


def run(port: int, group: str, members: Mapping[str, Member], in_turn: bool = False) -> list[Usage]:
    """One round. With `in_turn`, each party connects once the relay has seated the one before."""

    def prepare(name: str) -> _CountingParty:
        membership = make_membership(group, name, len(members), None, None, timeout=300)
        index = LocalIndex(batches_of(members[name].items), membership.salt)
        return _CountingParty(membership, Offer(index), os.urandom(16))

    async def round_(parties: list[_CountingParty]) -> list[Usage]:
        attending = []
        async with asyncio.TaskGroup() as tasks:
            for party, member in zip(parties, members.values(), strict=True):
                seated = asyncio.Event()
                attending.append(tasks.create_task(_attend(port, party, member, seated)))
                if in_turn:
                    await seated.wait()
        return [task.result() for task in attending]

    return asyncio.run(round_(list(map(prepare, members))))


async def _attend(port: int, party: _CountingParty, member: Member, seated: asyncio.Event) -> Usage:
    async with (
        metered(port) as meter,
        take_part(party, Endpoint.parse(meter.url), progress=lambda _: seated.set()) as result,
    ):
        seated.set()
    check(sorted(missing_items(result)) == member.missing, "setrelay")
    sent = meter.up.bytes
    sketch = sent - (result.bytes.sent - result.bytes.sketch_sent)
    return Usage(sent, meter.down.bytes, sketch, party.item_bytes, result.round_trips)
