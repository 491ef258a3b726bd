"""Starts a relay in the running event loop, and stops it cleanly."""

import ssl
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from relay_server.hub import Hub
from relay_server.store import open_store
from shared.limits import Limits
from shared.messages import ROUTE
from shared.transport.listener import Door, listen
from shared.transport.tokens import ByGroup, Tokens


@dataclass(frozen=True)
class Relay:
    """A running relay. Parties connect to `url`."""

    url: str


@asynccontextmanager
async def run_relay(
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    store: str = ":memory:",
    tokens: ByGroup | None = None,
    allow_anonymous: bool = False,
    tls: ssl.SSLContext | None = None,
    limits: Limits | None = None,
) -> AsyncIterator[Relay]:
    """Serve parties for as long as the `async with` block lasts. Port 0 takes a free port.

    `tokens` maps a group, or "*" for every group, to its token or tokens. Beyond loopback there
    must be some, unless `allow_anonymous` is set.
    """
    door, limits = Door(host, port, Tokens(tokens or {}), tls, allow_anonymous), limits or Limits()
    await door.check()
    async with AsyncExitStack() as stack:
        log = await open_store(store)
        stack.push_async_callback(log.close)
        hub = Hub(log, limits, lambda turn: None)
        stack.push_async_callback(hub.close)
        url = await stack.enter_async_context(listen(door, limits, ROUTE, hub.serve))
        stack.push_async_callback(hub.drain)
        yield Relay(url)
