"""Listens for WebSockets on one route, and for health checks."""

import asyncio
import contextlib
import ipaddress
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

from aiohttp import web
from aiohttp.http import HttpProcessingError
from yarl import URL

from setrelay.errors import InputError
from setrelay.protocol.limits import Limits
from setrelay.text import printable, reason
from setrelay.transport.acceptor import BACKLOG, Acceptor
from setrelay.transport.gate import Gate, Handler
from setrelay.transport.tokens import VARIABLE, Tokens


def _is_not_about_bad_http(record: logging.LogRecord) -> bool:
    """Filter out aiohttp's logs of malformed requests, whose text may hold a token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_log = logging.getLogger(__name__)
_log.addFilter(_is_not_about_bad_http)


@dataclass(frozen=True)
class ListenSettings:
    """Where to listen, and who may come in."""

    host: str
    port: int
    tokens: Tokens
    tls: ssl.SSLContext | None
    allow_anonymous: bool

    async def check(self) -> None:
        check_port(self.port, "Give a number from 0 to 65535.")
        if not (self.tokens or self.allow_anonymous or await is_loopback(self.host)):
            raise InputError(
                f"refusing to listen on {self.host or 'every address'} without a token",
                f"Set {VARIABLE}, or let anyone in with --allow-anonymous.",
            )


class _HttpHandler(web.RequestHandler):
    """aiohttp's protocol for one connection, with the `Acceptor`'s callbacks."""

    def __init__(
        self, server: web.Server, renew: Callable[[], None], release: Callable[[], None]
    ) -> None:
        loop = asyncio.get_running_loop()
        # aiohttp takes None for no access log, though this signature does not say so.
        super().__init__(server, loop=loop, logger=_log, access_log=None)  # type: ignore[arg-type]
        self.renew, self.release = renew, release

    def connection_lost(self, exc: BaseException | None) -> None:
        self.release()
        super().connection_lost(exc)


@contextlib.asynccontextmanager
async def listen(
    settings: ListenSettings, limits: Limits, route: str, serve: Handler
) -> AsyncIterator[str]:
    """Listen during the block, and yield the URL. Call `settings.check` first."""
    host, port = settings.host, settings.port
    gate = Gate(settings.tokens, limits, serve)

    async def health(request: web.Request) -> web.Response:
        cast(_HttpHandler, request.protocol).renew()
        return web.Response(text="ok\n")

    async def upgrade(request: web.Request) -> web.StreamResponse:
        # From then on the gate counts the connection, and pings tell whether it is alive.
        return await gate.admit(request, on_upgrade=cast(_HttpHandler, request.protocol).release)

    app = web.Application()
    app.add_routes([web.get("/healthz", health), web.get(route, upgrade)])
    runner = web.AppRunner(app, shutdown_timeout=1)
    await runner.setup()
    assert runner.server
    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(runner.cleanup)
        listeners = [stack.enter_context(each) for each in await _bind(host, port)]
        acceptor = Acceptor(listeners, partial(_HttpHandler, runner.server), settings.tls, limits)
        stack.push_async_callback(acceptor.drop_all)
        stack.callback(acceptor.stop_accepting)
        acceptor.start_accepting()
        yield url_of(host, listeners[0].getsockname()[1], bool(settings.tls))


async def _bind(host: str, port: int) -> list[socket.socket]:
    """A listening socket for each of the host's addresses. asyncio binds them, but serves none."""
    loop = asyncio.get_running_loop()
    try:
        server = await loop.create_server(asyncio.Protocol, host, port, start_serving=False)
        with contextlib.closing(server), contextlib.ExitStack() as on_failure:
            listeners = [on_failure.enter_context(each.dup()) for each in server.sockets]
            for listener in listeners:
                listener.listen(BACKLOG)
            on_failure.pop_all()
    except OSError as error:
        cause = f"cannot listen on {host} port {port}: {reason(error)}"
        raise InputError(cause, "Choose another address or port.") from None
    return listeners


def check_port(port: int, hint: str) -> None:
    if not 0 <= port < 1 << 16:
        raise InputError(f"{port} is not a port", hint)


async def is_loopback(host: str) -> bool:
    loop = asyncio.get_running_loop()
    try:
        found = await loop.getaddrinfo(host or None, 0, flags=socket.AI_PASSIVE)
    except (OSError, UnicodeError):
        raise InputError(f"'{printable(host)}' is not a known host", "Check the address.") from None
    return all(ipaddress.ip_address(entry[4][0]).is_loopback for entry in found)


def url_of(host: str, port: int, secure: bool) -> str:
    return str(URL.build(scheme="https" if secure else "http", host=host or "0.0.0.0", port=port))
