"""Starts a relay in the running event loop, and stops it cleanly."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from aiohttp import web
from yarl import URL

from relay_server.app import make_app
from relay_server.hub import Hub
from relay_server.store.sqlite import SqliteStore
from shared.errors import InputError
from shared.limits import Limits
from shared.text import reason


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
    limits: Limits | None = None,
) -> AsyncIterator[Relay]:
    """Serve parties for as long as the `async with` block lasts. Port 0 takes a free port."""
    async with AsyncExitStack() as stack:
        log = await SqliteStore.open(store)
        stack.push_async_callback(log.close)
        hub = Hub(log, limits or Limits())
        runner = web.AppRunner(make_app(hub), access_log=None, shutdown_timeout=3)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        stack.push_async_callback(hub.close)
        site = web.TCPSite(runner, host, port, backlog=2048)
        try:
            await site.start()
        except OSError as error:
            raise InputError(
                f"cannot listen on {host} port {port}: {reason(error)}", "Check --host and --port."
            ) from None
        stack.push_async_callback(site.stop)
        yield Relay(str(URL.build(scheme="http", host=host, port=runner.addresses[0][1])))
