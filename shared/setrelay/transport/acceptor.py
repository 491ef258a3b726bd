"""Accepts a port's connections, and limits how many there are and how long they idle."""

import asyncio
import contextlib
import resource
import socket
import ssl
from collections.abc import Callable, Sequence
from functools import partial

from setrelay.protocol.limits import Limits

GREETING_SECONDS = 30
BACKLOG = 2048

# Its arguments are two callbacks. `renew` restarts the connection's idle time, after a response.
# `release` frees it from the limits, once it has closed or is counted elsewhere.
NewProtocol = Callable[[Callable[[], None], Callable[[], None]], asyncio.Protocol]

_RETRY_SECONDS = 1
# A burst takes this many turns of the event loop to fill the limit, so that those who send their
# request at once are served before any is dropped.
_TURNS_TO_FILL = 32


class Acceptor:
    """The accept loop. A connection counts as idle, even in its TLS handshake, until a response.

    At the limit the one that has been idle longest is dropped, so a newcomer always gets in.
    """

    def __init__(
        self,
        listeners: Sequence[socket.socket],
        new_protocol: NewProtocol,
        tls: ssl.SSLContext | None,
        limits: Limits,
    ) -> None:
        self._listeners = listeners
        self._new_protocol = new_protocol
        self._tls = tls
        self._patience = min(GREETING_SECONDS, limits.idle_timeout)
        # The rest of the process's descriptors are kept for WebSockets and the store.
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._most = limits.max_connections
        if files != resource.RLIM_INFINITY:
            self._most = min(self._most, files // 4)
        self._loop = asyncio.get_running_loop()
        self._deadlines: dict[socket.socket, asyncio.TimerHandle] = {}
        self._greetings: set[asyncio.Task[None]] = set()
        self._retry: asyncio.TimerHandle | None = None

    def start_accepting(self) -> None:
        for listener in self._listeners:
            listener.setblocking(False)
            self._loop.add_reader(listener, self._accept_some, listener)

    def stop_accepting(self) -> None:
        for listener in self._listeners:
            self._loop.remove_reader(listener)
        if self._retry:
            self._retry.cancel()

    async def drop_all(self) -> None:
        for caller in list(self._deadlines):
            self._drop(caller)
        await asyncio.gather(*self._greetings)

    def _accept_some(self, listener: socket.socket) -> None:
        try:
            for _ in range(1 + self._most // _TURNS_TO_FILL):
                self._admit(listener.accept()[0])
        except (BlockingIOError, ConnectionError):
            return
        except OSError as error:
            self.stop_accepting()
            self._retry = self._loop.call_later(_RETRY_SECONDS, self.start_accepting)
            message = "cannot accept a connection"
            self._loop.call_exception_handler({"message": message, "exception": error})

    def _admit(self, caller: socket.socket) -> None:
        if len(self._deadlines) >= self._most:
            self._drop(next(iter(self._deadlines)))
        self._set_deadline(caller)
        greeting = self._loop.create_task(self._greet(caller))
        self._greetings.add(greeting)
        greeting.add_done_callback(self._greetings.discard)

    async def _greet(self, caller: socket.socket) -> None:
        events = (partial(self._renew, caller), partial(self._forget, caller))
        try:
            await self._loop.connect_accepted_socket(
                partial(self._new_protocol, *events), caller, ssl=self._tls
            )
        except OSError:
            self._forget(caller)

    def _set_deadline(self, caller: socket.socket) -> None:
        self._deadlines[caller] = self._loop.call_later(self._patience, self._drop, caller)

    def _renew(self, caller: socket.socket) -> None:
        if caller in self._deadlines:
            self._forget(caller)
            self._set_deadline(caller)

    def _forget(self, caller: socket.socket) -> None:
        if deadline := self._deadlines.pop(caller, None):
            deadline.cancel()

    def _drop(self, caller: socket.socket) -> None:
        """Shut the socket down. Its transport sees the end at any stage, and closes it."""
        self._forget(caller)
        with contextlib.suppress(OSError):
            caller.shutdown(socket.SHUT_RDWR)
