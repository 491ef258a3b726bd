"""Runs uvicorn inside the relay's event loop."""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Iterator
from functools import partial

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from setrelay.errors import InputError
from setrelay.protocol.limits import Limits
from setrelay.text import reason
from setrelay.transport.acceptor import BACKLOG, Acceptor
from setrelay.transport.listener import check_port, url_of


class _EmbeddedServer(uvicorn.Server):
    """A uvicorn server that leaves signals to the relay, which must end its rounds first."""

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


class _HttpProtocol(H11Protocol):
    """uvicorn's HTTP protocol, with callbacks after each response and on closing."""

    def __init__(
        self, server: _EmbeddedServer, answered: Callable[[], None], closed: Callable[[], None]
    ) -> None:
        super().__init__(server.config, server.server_state, {})
        self._answered, self._closed = answered, closed

    def on_response_complete(self) -> None:
        self._answered()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed()
        super().connection_lost(exc)


@contextlib.asynccontextmanager
async def serve(
    app: ASGIApp, host: str, port: int, tls: ssl.SSLContext | None, limits: Limits
) -> AsyncIterator[str]:
    """Serve `app` during the block, and yield the URL."""
    config = uvicorn.Config(
        app,
        http="h11",
        ws="none",
        lifespan="off",
        # Only faults are logged, and in the relay's format: a request's text may hold a token.
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=1,
    )
    config.load()
    server = _EmbeddedServer(config)
    # uvicorn gets no socket: it would answer a port in use by ending the process, and would wait
    # for a first request for ever.
    with await _bind(host, port) as listener:
        serving = asyncio.create_task(server.serve([]))
        acceptor = Acceptor([listener], partial(_HttpProtocol, server), tls, limits)
        acceptor.start_accepting()
        try:
            yield url_of(host, listener.getsockname()[1], bool(tls))
        finally:
            acceptor.stop_accepting()
            server.should_exit = True
            await serving
            await acceptor.drop_all()


async def _bind(host: str, port: int) -> socket.socket:
    check_port(port, "Give --admin-port a number from 0 to 65535.")
    try:
        found = await asyncio.get_running_loop().getaddrinfo(
            host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        # Of a name's addresses the IPv4 one comes first, since containers often lack IPv6.
        family, *_, address = min(found, key=lambda entry: entry[0])
        listener = socket.create_server(address, family=family, backlog=BACKLOG)
    except OSError as error:
        cause = f"cannot listen for operators on {host} port {port}: {reason(error)}"
        raise InputError(cause, "Choose another with --admin-port or --admin-host.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
