"""Starts a relay in the running event loop, and stops it cleanly."""

import ssl
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from relay_server.hub import Hub
from relay_server.store import open_store
from setrelay.protocol.limits import Limits
from setrelay.protocol.messages import ROUTE
from setrelay.transport.listener import ListenSettings, listen
from setrelay.transport.tokens import ByGroup, Tokens


@dataclass(frozen=True)
class Relay:
    """A running relay. Parties connect to `url`, and operators to `admin_url`."""

    url: str
    admin_url: str | None = None


@asynccontextmanager
async def run_relay(
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    admin_host: str = "127.0.0.1",
    admin_port: int | None = None,
    store: str = ":memory:",
    tokens: ByGroup | None = None,
    allow_anonymous: bool = False,
    tls: ssl.SSLContext | None = None,
    limits: Limits | None = None,
) -> AsyncIterator[Relay]:
    """Serve parties for as long as the `async with` block lasts. Port 0 takes a free port.

    `tokens` maps a group, or "*" for every group, to its token or tokens. Beyond loopback there
    must be some, unless `allow_anonymous` is set. The operators' port is served only if there is
    an `admin_port`.
    """
    settings = ListenSettings(host, port, Tokens(tokens or {}), tls, allow_anonymous)
    limits = limits or Limits()
    await settings.check()
    if admin_port is not None:
        # An embedded relay has no use for Starlette and uvicorn, which take long to import.
        from relay_server.admin.guard import Access
        from relay_server.admin.history import History
        from relay_server.admin.metrics import Metrics
        from relay_server.admin.port import serve_operators

        access = await Access.on(admin_host, tokens or {}, allow_anonymous)
    async with AsyncExitStack() as stack:
        log = await open_store(store)
        stack.push_async_callback(log.close)
        history = None if admin_port is None else History(log.replica, Metrics())
        hub = Hub(log, limits, history.observe if history else lambda turn: None)
        stack.push_async_callback(hub.close)
        url = await stack.enter_async_context(listen(settings, limits, ROUTE, hub.serve))
        admin_url = None
        if history and admin_port is not None:
            admin = serve_operators(access, admin_port, tls, hub, log, history)
            admin_url = await stack.enter_async_context(admin)
        stack.push_async_callback(hub.drain)
        yield Relay(url, admin_url)
