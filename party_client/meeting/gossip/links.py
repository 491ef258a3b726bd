"""A node's channels, whichever end opened them. The node itself runs on one worker thread."""

import asyncio
import contextlib
import itertools
import random
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TypeVar

from party_client.meeting.gossip.node import BadNeighbour, Frames, Node
from setrelay.errors import Refused, SetRelayError
from setrelay.protocol import codec
from setrelay.protocol.limits import Limits
from setrelay.protocol.messages import Failure
from setrelay.transport.channel import Channel, unless_stalled
from setrelay.transport.dial import dial
from setrelay.transport.endpoint import Endpoint
from setrelay.transport.gate import Caller
from setrelay.transport.rate import Bucket
from setrelay.transport.tasks import background

T = TypeVar("T")

_DIAL_SECONDS = 10
_LONGEST_PAUSE = 2
_FRAMES_UNSENT = 64
_FAREWELL_SECONDS = 2


class Links:
    """Carries a node's frames. Each sets `heard`, and an error that ends the node is `failure`."""

    def __init__(self, node: Node, worker: Executor, limits: Limits) -> None:
        self.failure: Exception | None = None
        self.heard = asyncio.Event()
        self._node = node
        self._worker = worker
        self._limits = limits
        self._group = node.view.role.membership.group
        self._numbers = itertools.count()
        self._outgoing: dict[int, asyncio.Queue[bytes | None]] = {}
        self._open: set[Channel] = set()

    @property
    def moved_at(self) -> float:
        return max((channel.moved_at for channel in self._open), default=0)

    async def on_worker(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._worker, work, *arguments)

    def send(self, frames: Frames) -> None:
        for number, frame in frames:
            if queue := self._outgoing.get(number):
                # A neighbour that asks and does not read is disconnected.
                queue.put_nowait(frame if queue.qsize() < _FRAMES_UNSENT else None)

    def close_all(self) -> None:
        for queue in self._outgoing.values():
            queue.put_nowait(None)

    async def accept(self, caller: Caller, channel: Channel) -> None:
        if caller.group == self._group:
            await self._carry(channel, "a neighbour that connected")
        else:
            refusal = Failure.of(Refused("it is in another group"))
            await channel.send(codec.encode(refusal))

    async def keep_dialling(self, peer: Endpoint) -> None:
        pause = 0.1
        while True:
            try:
                async with dial(peer, self._group, _DIAL_SECONDS) as channel:
                    await self._carry(channel, str(peer))
            except SetRelayError as error:
                self._node.trouble = error.cause
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(1.5 * pause, _LONGEST_PAUSE)

    async def _carry(self, channel: Channel, who: str) -> None:
        number, idle_timeout = next(self._numbers), self._limits.idle_timeout
        queue = self._outgoing[number] = asyncio.Queue()
        self._open.add(channel)
        try:
            async with background(self._read(channel, number, who)) as [reader]:
                reader.add_done_callback(lambda _: queue.put_nowait(None))
                with contextlib.suppress(ConnectionError, TimeoutError):
                    while frame := await queue.get():
                        await unless_stalled(channel, channel.send(frame), idle_timeout)
        finally:
            del self._outgoing[number]
            self._open.discard(channel)
            await self.on_worker(self._node.close, number)

    async def _read(self, channel: Channel, number: int, who: str) -> None:
        node, rate = self._node, Bucket(self._limits.max_rate, time.monotonic())
        try:
            await self.on_worker(node.open, number)
            while (frame := await _next_frame(channel)) is not None:
                if not rate.take(time.monotonic()):
                    raise BadNeighbour(self._limits.exceeded("max_rate").cause)
                self.send(await self.on_worker(node.hear, number, frame, time.time_ns()))
                self.heard.set()
        except BadNeighbour as fault:
            node.trouble = f"dropped {who}: {fault}"
        except Exception as error:  # it ends the node, and the scheduler raises it
            if farewell := node.farewell(error):
                await self._say_farewell(farewell)
            self.failure = self.failure or error
            self.heard.set()

    async def _say_farewell(self, failure: Failure) -> None:
        """Send the failure to every neighbour, ahead of any queued frames."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_SECONDS):
                sends = (channel.send(codec.encode(failure)) for channel in self._open)
                await asyncio.gather(*sends, return_exceptions=True)


async def _next_frame(channel: Channel) -> bytes | None:
    """The next frame, or None. An error on one channel ends that channel, not the node."""
    with contextlib.suppress(SetRelayError):
        return await channel.receive()
    return None
