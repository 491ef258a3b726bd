"""Connections to PostgreSQL that can be given up on at once, however the server behaves."""

import asyncio
import contextlib
import select
import socket
from collections.abc import AsyncIterator, Coroutine
from typing import Any, Self, TypeVar

import psycopg
from psycopg.types.array import ListBinaryDumper

from setrelay.transport.postgres import conninfo

T = TypeVar("T")

FAILURES = (psycopg.Error, TimeoutError)
_CONNECT_SECONDS = 5
_QUERY_SECONDS = 30
_MOST_CONNECTIONS = 8


class TimedConnection:
    """A PostgreSQL connection whose queries have a time limit. After a failure, close it."""

    def __init__(self, connection: psycopg.AsyncConnection[Any], seconds: float) -> None:
        self._connection, self._seconds = connection, seconds

    @classmethod
    async def open(cls, url: str, seconds: float = _QUERY_SECONDS) -> Self:
        """Connect. Each query may then take `seconds`."""
        where = await asyncio.to_thread(conninfo, url, _CONNECT_SECONDS)
        connection = await psycopg.AsyncConnection.connect(
            where, autocommit=True, cursor_factory=psycopg.AsyncRawCursor
        )
        # As text, a large entry would be escaped on the event loop.
        connection.adapters.register_dumper(list, ListBinaryDumper)
        return cls(connection, seconds)

    async def execute(self, script: str) -> None:
        await self._in_time(self._connection.execute(script, prepare=False))

    async def fetch(self, query: str, *arguments: object) -> list[Any]:
        cursor = await self._in_time(self._connection.execute(query, arguments, binary=True))
        return await cursor.fetchall() if cursor.rownumber is not None else []

    async def notifications(self, seconds: float) -> AsyncIterator[str]:
        async for notification in self._connection.notifies(timeout=seconds):
            yield notification.payload

    def is_usable(self) -> bool:
        """False if the server has sent anything while idle, which means that it is closing."""
        poll = select.poll()
        poll.register(self._connection.fileno(), select.POLLIN)
        return not poll.poll(0)

    def close(self) -> None:
        self._connection.pgconn.finish()

    async def _in_time(self, work: Coroutine[Any, Any, T]) -> T:
        task = asyncio.create_task(work)
        try:
            async with asyncio.timeout(self._seconds):
                return await asyncio.shield(task)
        finally:
            if not task.done():
                # If psycopg were cancelled, it would ask the silent server to stop, and wait.
                self._shut_down()
                await asyncio.gather(task, return_exceptions=True)

    def _shut_down(self) -> None:
        with (
            contextlib.suppress(OSError, psycopg.Error),
            socket.socket(fileno=socket.dup(self._connection.fileno())) as twin,
        ):
            twin.shutdown(socket.SHUT_RDWR)


class Pool:
    """A connection pool. It drops a failed connection, whose server may now be a standby."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._idle: list[TimedConnection] = []
        self._room = asyncio.Semaphore(_MOST_CONNECTIONS)
        self._closed = False

    @contextlib.asynccontextmanager
    async def connection(self) -> AsyncIterator[TimedConnection]:
        async with self._room:
            while self._idle and not self._idle[-1].is_usable():
                self._idle.pop().close()
            connection = self._idle.pop() if self._idle else await TimedConnection.open(self._url)
            try:
                yield connection
            except BaseException:
                connection.close()
                # The idle connections probably have the same fault.
                self._drop_idle()
                raise
            self._idle.append(connection)
            if self._closed:
                self._drop_idle()

    def close(self) -> None:
        self._closed = True
        self._drop_idle()

    def _drop_idle(self) -> None:
        while self._idle:
            self._idle.pop().close()
