"""Listens for WebSockets on one route, and for health checks."""

import asyncio
import contextlib
import ipaddress
import logging
import socket
import ssl
from collections.abc import AsyncIterator
from dataclasses import dataclass

from aiohttp import web
from aiohttp.http import HttpProcessingError
from yarl import URL

from setrelay.errors import InputError
from setrelay.protocol.limits import Limits
from setrelay.text import printable, reason
from setrelay.transport.gate import Gate, Handler
from setrelay.transport.tokens import VARIABLE, Tokens

GREETING_SECONDS = 30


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


@contextlib.asynccontextmanager
async def listen(
    settings: ListenSettings, limits: Limits, route: str, serve: Handler
) -> AsyncIterator[str]:
    """Listen during the block, and yield the URL. Call `settings.check` first."""
    host, port = settings.host, settings.port
    gate = Gate(settings.tokens, limits, serve)

    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    app = web.Application()
    app.add_routes([web.get("/healthz", health), web.get(route, gate.admit)])
    runner = web.AppRunner(
        app,
        logger=_log,
        access_log=None,
        shutdown_timeout=1,
        keepalive_timeout=min(GREETING_SECONDS, limits.idle_timeout),
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port, ssl_context=settings.tls, backlog=2048).start()
        except OSError as error:
            cause = f"cannot listen on {host} port {port}: {reason(error)}"
            raise InputError(cause, "Choose another address or port.") from None
        yield url_of(host, runner.addresses[0][1], bool(settings.tls))
    finally:
        await runner.cleanup()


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
