"""The shared store: one PostgreSQL database, used by any number of relays."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable, Collection, Iterator, Sequence, Set
from typing import Any, Self

import psycopg

from relay_server.store.postgres_pool import FAILURES, Pool, TimedConnection
from setrelay.errors import InputError, Unavailable
from setrelay.transport.postgres import cause, public_name

_VERSION = 1
_SCHEMA_LOCK = int.from_bytes(b"SRly", "big")
_CHANNEL = "setrelay"
_BEAT_SECONDS = 1.0
_SILENCE_SECONDS = 6
_REFUSALS_TO_WRITE = (
    psycopg.errors.ReadOnlySqlTransaction,
    psycopg.errors.InsufficientPrivilege,
    psycopg.errors.DiskFull,
)

_SCHEMA = f"""
CREATE TABLE setrelay_format (version integer NOT NULL);
INSERT INTO setrelay_format VALUES ({_VERSION});
CREATE TABLE setrelay_groups (name text PRIMARY KEY, head bigint NOT NULL);
CREATE TABLE setrelay_log (
    group_name text,
    position bigint,
    entry bytea NOT NULL,
    PRIMARY KEY (group_name, position)
);
ALTER TABLE setrelay_log ALTER entry SET STORAGE EXTERNAL; -- field values do not compress
CREATE TABLE setrelay_replicas (name text PRIMARY KEY, seen timestamptz NOT NULL);
"""
# The lock on the group's row puts appends in order, which a sequence would not.
_APPEND = f"""
WITH moved AS (
    INSERT INTO setrelay_groups AS old
    SELECT $1::text, $2::bigint + cardinality($3::bytea[])
    WHERE $2 = 0 OR EXISTS (SELECT FROM setrelay_groups WHERE name = $1)
    ON CONFLICT (name) DO UPDATE SET head = excluded.head WHERE old.head = $2
    RETURNING head
), added AS (
    INSERT INTO setrelay_log
    SELECT $1, $2 + number, entry FROM moved, unnest($3) WITH ORDINALITY AS new (entry, number)
)
SELECT pg_notify('{_CHANNEL}', head || ' ' || $1) FROM moved
"""
_READ = """
SELECT position, entry FROM setrelay_log WHERE group_name = $1 AND position > $2
ORDER BY 1 LIMIT $3
"""
_BEAT = """
INSERT INTO setrelay_replicas VALUES ($1, now()) ON CONFLICT (name) DO UPDATE SET seen = now()
"""
# A real write, and a check of the right to add to the log.
_PROBE = f"WITH beat AS ({_BEAT}) INSERT INTO setrelay_log SELECT * FROM setrelay_log WHERE false"
_RUNNING = f"""
SELECT name FROM setrelay_replicas WHERE seen > now() - interval '{_SILENCE_SECONDS} seconds'
"""
_FORGET = "DELETE FROM setrelay_replicas WHERE name = $1 OR seen < now() - interval '1 hour'"


class PostgresStore:
    """A `Store` in PostgreSQL. Relays learn of each other's appends through NOTIFY."""

    def __init__(self, url: str) -> None:
        self.replica = secrets.token_hex(8)
        self._url = url
        self._pool = Pool(url)
        self._running: Set[str] = set()
        self._running_at = 0.0

    @classmethod
    async def open(cls, url: str) -> Self:
        name, store = public_name(url), cls(url)
        try:
            async with store._pool.connection() as connection:
                await store._prepare(connection)
        except FAILURES as error:
            raise InputError(
                f"cannot open the store {name}: {cause(error)}",
                "Check --store and the PG variables. psql reads both in the same way.",
            ) from None
        return store

    async def append(self, group: str, expected: int, entries: Sequence[bytes]) -> bool:
        return bool(await self._fetch(_APPEND, group, expected, list(entries)))

    async def read(self, group: str, after: int, most: int) -> list[tuple[int, bytes]]:
        return await self._fetch(_READ, group, after, most)

    async def trim(self, group: str, before: int) -> None:
        query = "DELETE FROM setrelay_log WHERE group_name = $1 AND position < $2"
        await self._fetch(query, group, before)

    async def busy_groups(self) -> list[str]:
        query = "SELECT group_name FROM setrelay_log GROUP BY 1 HAVING count(*) > 1"
        return [name for (name,) in await self._fetch(query)]

    async def watch(self, groups: Collection[str], notice: Callable[[str, int], None]) -> None:
        while True:
            # Its own connection, so that a busy pool cannot make this replica look dead.
            with (
                contextlib.suppress(*FAILURES),
                contextlib.closing(await TimedConnection.open(self._url, 5)) as connection,
            ):
                await connection.execute(f"LISTEN {_CHANNEL}")
                await self._listen(connection, groups, notice)
            await asyncio.sleep(_BEAT_SECONDS / 2)

    async def running(self, replicas: Set[str]) -> Set[str]:
        # The cache may show that a replica runs, but not that it has stopped: it may be new.
        stale = time.monotonic() - self._running_at > _BEAT_SECONDS
        if stale or not replicas <= self._running:
            running = {name for (name,) in await self._fetch(_RUNNING)}
            self._running, self._running_at = running, time.monotonic()
        return replicas & self._running

    async def ping(self) -> bool:
        with _as_unavailable():
            try:
                async with self._pool.connection() as connection:
                    await connection.fetch(_PROBE, self.replica)
            except _REFUSALS_TO_WRITE:
                return False
        return True

    async def close(self) -> None:
        with contextlib.suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(1):
                await self._fetch(_FORGET, self.replica)
        self._pool.close()

    async def _prepare(self, connection: TimedConnection) -> None:
        await connection.execute("BEGIN ISOLATION LEVEL READ COMMITTED")
        await connection.fetch("SELECT pg_advisory_xact_lock($1)", _SCHEMA_LOCK)
        query = "SELECT 1 FROM pg_tables WHERE (schemaname, tablename) = (current_schema, $1)"
        if not await connection.fetch(query, "setrelay_format"):
            await connection.execute(_SCHEMA)
        [(version,)] = await connection.fetch("SELECT max(version) FROM setrelay_format")
        if version != _VERSION:
            raise InputError(
                f"the store has format version {version}, and this relay reads {_VERSION}",
                "Upgrade setrelay, or use another --store.",
            )
        await connection.fetch(_FORGET, self.replica)
        await connection.fetch(_BEAT, self.replica)
        await connection.execute("COMMIT")

    async def _listen(
        self,
        connection: TimedConnection,
        groups: Collection[str],
        notice: Callable[[str, int], None],
    ) -> None:
        """Send heartbeats and report appends. Each beat also polls, for lost notifications."""
        query = "SELECT name, head FROM setrelay_groups WHERE name = ANY($1::text[])"
        while True:
            await connection.fetch(_BEAT, self.replica)
            for group, head in await connection.fetch(query, list(groups)):
                if group in groups:
                    notice(group, head)
            async for payload in connection.notifications(_BEAT_SECONDS):
                head, _, group = payload.partition(" ")
                if head.isdecimal() and group in groups:
                    notice(group, int(head))

    async def _fetch(self, query: str, *arguments: object) -> list[Any]:
        with _as_unavailable():
            async with self._pool.connection() as connection:
                return await connection.fetch(query, *arguments)


@contextlib.contextmanager
def _as_unavailable() -> Iterator[None]:
    try:
        yield
    except FAILURES as error:
        raise Unavailable(
            f"the relay's store failed: {cause(error)}", "Its operator should check the database."
        ) from None
