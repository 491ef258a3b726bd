"""All the groups of one relay. A group is in memory only while it has rounds or connections."""

import asyncio
import contextlib
import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from relay_server.connection import PartyConnection
from relay_server.driver import Driver, Observer
from relay_server.rounds.machine import GroupMachine
from relay_server.store import Store
from setrelay.errors import Unavailable
from setrelay.protocol.limits import Limits
from setrelay.transport.channel import Channel
from setrelay.transport.gate import Caller

_TICK_SECONDS = 1
_TICKS_PER_SWEEP = 60
# Docker kills a container ten seconds after asking it to stop.
_DRAIN_SECONDS = 6
_SHUTTING_DOWN = Unavailable("the relay is shutting down")


class Hub:
    """Routes each connection to its group's driver, and starts, ticks and stops the drivers."""

    def __init__(self, store: Store, limits: Limits, observe: Observer) -> None:
        self.limits = limits
        self.drivers: dict[str, Driver] = {}
        self._store = store
        self._observe = observe
        self._links = itertools.count(1)
        self._cores = ThreadPoolExecutor(os.cpu_count(), "decode")
        self._running: set[asyncio.Task[None]] = set()
        self.draining = False
        self._clock = asyncio.create_task(self._keep_time())
        self._watch = asyncio.create_task(store.watch(self.drivers, self._notice))

    async def serve(self, caller: Caller, channel: Channel) -> None:
        link = f"{self._store.replica}/{next(self._links)}"
        connection = PartyConnection(channel, link, self.limits)
        if self.draining:
            connection.dismiss(_SHUTTING_DOWN)
            await connection.serve(hear=lambda _: None, wake=lambda: None)
        else:
            await self._driver(caller.group).serve(connection, caller.may_be)

    async def drain(self) -> None:
        """Let the rounds that have all their parties end. The others go on after a restart."""
        self.draining = True
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_SECONDS):
                while any(driver.is_busy for driver in self.drivers.values()):  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
        for driver in self.drivers.values():
            for connection in driver.connections.values():
                connection.dismiss(_SHUTTING_DOWN)

    async def close(self) -> None:
        """Stop the drivers, once they have stored all that they received."""
        self._clock.cancel()
        self._watch.cancel()
        for driver in self.drivers.values():
            driver.stop()
        await asyncio.wait([self._clock, self._watch, *self._running])
        self._cores.shutdown()

    def _driver(self, group: str) -> Driver:
        if group not in self.drivers:
            replica, mapper = self._store.replica, self._cores.map
            machine = partial(GroupMachine, group, replica, self.limits, os.urandom, mapper)
            self.drivers[group] = Driver(machine, self._store, self._has_room, self._observe)
            task = asyncio.create_task(self._run(group))
            self._running.add(task)
            task.add_done_callback(self._running.discard)
        return self.drivers[group]

    async def _run(self, group: str) -> None:
        try:
            await self.drivers[group].run()
        finally:
            del self.drivers[group]

    def _notice(self, group: str, head: int) -> None:
        self.drivers[group].notice(head)

    def _has_room(self) -> bool:
        held = sum(len(driver.machine.group.rounds) for driver in self.drivers.values())
        return held < self.limits.max_rounds

    async def _keep_time(self) -> None:
        for tick in itertools.count():
            if tick % _TICKS_PER_SWEEP == 0:
                # Rounds that an earlier relay left must expire even if no party comes back.
                with contextlib.suppress(Unavailable):
                    for group in await self._store.busy_groups():
                        self._driver(group)
            await asyncio.sleep(_TICK_SECONDS)
            for driver in self.drivers.values():
                driver.tick()
