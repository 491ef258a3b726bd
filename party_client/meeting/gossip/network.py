"""Runs a node on the network: listens, calls its peers, keeps time, and leaves when it may."""

import asyncio
import contextlib
import random
import time
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from party_client.meeting.gossip.links import Links
from party_client.meeting.gossip.messages import ROUTE
from party_client.meeting.gossip.node import Node
from party_client.meeting.gossip.status import describe, timeout_error
from party_client.meeting.gossip.view import Role
from party_client.observer import Progress
from party_client.result.result import Result
from setrelay.errors import SetRelayError
from setrelay.protocol.limits import Limits
from setrelay.transport.endpoint import Endpoint, Expected
from setrelay.transport.listener import ListenSettings, listen
from setrelay.transport.tasks import background

NEIGHBOUR = Expected("gossip node", ROUTE, "Check --peer.")

_ROUND_SECONDS = 0.05
_IDLE_ROUND_SECONDS = 0.5
_IDLE_AFTER_SECONDS = 2
_STAY_SECONDS = 30
_GRACE_SECONDS = 2


@contextlib.asynccontextmanager
async def gossip(
    role: Role,
    settings: ListenSettings,
    peers: Sequence[Endpoint],
    limits: Limits,
    progress: Progress,
) -> AsyncIterator[Result | None]:
    """Run a node and yield a party's verified result. It serves neighbours during the block."""
    async with contextlib.AsyncExitStack() as stack:
        worker = stack.enter_context(ThreadPoolExecutor(1, "gossip"))
        node = await asyncio.wrap_future(worker.submit(Node, role, limits, random.Random()))
        links = Links(node, worker, limits)
        await stack.enter_async_context(listen(settings, limits, ROUTE, links.accept))
        stack.callback(links.close_all)
        await stack.enter_async_context(background(*map(links.keep_dialling, peers)))

        scheduler = _Scheduler(node, links, progress)
        if not await scheduler.until(lambda: node.decided, role.membership.timeout):
            if role.items or not (node.ending and node.ending.ballot.unanimous):
                raise timeout_error(node)
            yield None
            return
        try:
            yield await links.on_worker(node.result) if role.items else None
        except SetRelayError:
            await scheduler.leave()
            raise
        await scheduler.leave()


class _Scheduler:
    """Runs a node's gossip rounds on a timer, and decides when it may stop."""

    def __init__(self, node: Node, links: Links, progress: Progress) -> None:
        self._node = node
        self._links = links
        self._progress = progress
        self._moved_at = 0.0

    async def leave(self) -> None:
        """Stay until every party has finished and the neighbours know it, but not for ever."""
        node, role = self._node, self._node.view.role
        if role.items:
            await self._links.on_worker(node.finish)

        def closed() -> bool:
            return bool(node.ending and node.decided and node.ending.ballot.closed)

        while not await self.until(closed, min(_STAY_SECONDS, role.membership.timeout)):
            # A forwarder can be drawn into the next run, and then sees that through.
            if node.decided or not await self.until(lambda: node.decided, role.membership.timeout):
                return
        self._links.send(await self._links.on_worker(node.tell_everyone))
        await self.until(lambda: not node.needed, _GRACE_SECONDS)

    async def until(self, condition: Callable[[], bool], patience: float) -> bool:
        """Run rounds until `condition` holds, or nothing has moved for `patience` seconds."""
        node, links = self._node, self._links
        deadline, seen, headway = time.monotonic() + patience, ("", 0, 0), node.headway
        changed_at = round_at = 0.0
        while True:
            links.heard.clear()
            if links.failure:
                raise links.failure
            met, words = await links.on_worker(self._look, condition, links.moved_at)
            now = time.monotonic()
            if headway != (headway := node.headway):
                deadline = now + patience
            if met or now >= deadline:
                return met
            if (mark := (words, node.view.level, node.view.resets)) != seen:
                changed_at, seen = now, mark
                self._progress(words)
            idle = now - changed_at > _IDLE_AFTER_SECONDS
            wait = round_at + (_IDLE_ROUND_SECONDS if idle else _ROUND_SECONDS) - now
            if wait <= 0:
                links.send(await links.on_worker(node.round))
                round_at = now
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(max(wait, 0)):
                    await links.heard.wait()

    def _look(self, condition: Callable[[], bool], moved_at: float) -> tuple[bool, str]:
        if moved_at > self._moved_at:
            self._moved_at = moved_at
            self._node.headway += 1
        return condition(), describe(self._node)
