"""A blocking connection to PostgreSQL."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cached_property
from itertools import count
from typing import Any

import psycopg
from psycopg.pq import TransactionStatus

from party_client.sources.tables.engine import SECONDS_FOR_WRITERS, Identity, in_batches
from party_client.sources.tables.layout import Record
from party_client.sources.tables.postgres.copy import copy_out
from setrelay.transport.postgres import conninfo

_CONNECT_SECONDS = 10
# How values are spelled must not depend on anyone's settings. All else is left to the user.
_SPELLING = """
SET LOCAL DateStyle = 'ISO, YMD';
SET LOCAL extra_float_digits = 3;
SET LOCAL IntervalStyle = 'postgres';
SET LOCAL lc_monetary = 'C';
SET LOCAL bytea_output = 'hex';
SET LOCAL xmloption = 'content';
SET LOCAL array_nulls = on;
SET LOCAL cursor_tuple_fraction = 1;
"""
SETTINGS = f"""{_SPELLING}\
SELECT set_config(name, '30s', true) FROM pg_settings
WHERE name = 'lock_timeout' AND source = 'default';
"""
_IN_UTC = "SET LOCAL TimeZone = 'UTC'"
_SERVER = """
SELECT has_function_privilege('pg_control_system()', 'EXECUTE'), current_setting('port'),
    extract(epoch FROM pg_postmaster_start_time())::text, oid, pg_is_in_recovery()
FROM pg_database WHERE datname = current_database()
"""
# An insert holds this lock on its table, and nextval on its sequence, until the transaction ends.
_WRITERS = """
SELECT virtualtransaction FROM pg_locks
WHERE relation = ANY($1::oid[]) AND mode = 'RowExclusiveLock' AND pid <> pg_backend_pid()
AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
"""


class PostgresConnection:
    """A psycopg connection, with streaming cursors and savepoints."""

    def __init__(self, connection: psycopg.Connection[Any]) -> None:
        self._connection = connection
        self._names = (f"setrelay_{number}" for number in count())
        self._opening = ""
        self._own_zone = connection.info.parameter_status("TimeZone")
        # A standby can cancel the very query that asks. It announces itself from PostgreSQL 14.
        self.is_standby = connection.info.parameter_status("in_hot_standby") == "on"
        self.gives_way = False  # it waits only a moment for a lock, and then starts again

    def begin(self, mode: str) -> None:
        self._opening = f"BEGIN ISOLATION LEVEL {mode}"
        self.execute(f"{self._opening}; {SETTINGS} {_IN_UTC}; SET CONSTRAINTS ALL IMMEDIATE")
        [(*self._server, self.is_standby)] = self.fetch(_SERVER)

    @contextmanager
    def restarting(self) -> Iterator[None]:
        """Begin a new transaction, whose snapshot is taken after the block. It must not query."""
        patience = self._lock_timeout
        # One message, so that a pooler keeps us on the same server.
        self.execute(f"ROLLBACK; {self._opening}; SET LOCAL lock_timeout = '{patience}'")
        yield
        self.execute(SETTINGS + _IN_UTC)

    @contextmanager
    def briefly(self) -> Iterator[None]:
        """End any transaction, and give the block one in which each query sees the present."""
        end = "ROLLBACK; " * (self._connection.info.transaction_status != TransactionStatus.IDLE)
        settings = f"{_SPELLING} {_IN_UTC}; SET LOCAL lock_timeout = '{self._lock_timeout}'"
        self.execute(f"{end}BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY; {settings}")
        yield
        self.execute("COMMIT")

    @contextmanager
    def in_own_zone(self) -> Iterator[None]:
        """For writes, whose defaults and triggers must see the zone that an application's see.

        After an error, the rollback to a savepoint brings UTC back.
        """
        self.fetch("SELECT set_config('TimeZone', $1, true)", self._own_zone)
        yield
        self.execute(_IN_UTC)

    def identity(self, oid: int) -> Identity:
        """A table's identity. No two servers start in the same microsecond, not even copies."""
        _, port, started, database = self._server
        servers = (self._cluster, started)
        lasting, exact = (f"postgresql {server} {port} {database} {oid}" for server in servers)
        return Identity(lasting, exact)

    @property
    def physical_database(self) -> tuple[int, int]:
        """What a database has in common with its standbys' copies of it."""
        return self._cluster, self._server[3]

    @property
    def version(self) -> int:
        return self._connection.info.server_version // 10000

    def keep_plans(self) -> None:
        """Prepare the queries that are repeated. That is for a session that no pooler shares."""
        self._connection.prepare_threshold = 2

    @cached_property
    def _lock_timeout(self) -> str:
        return str(self.fetch("SELECT current_setting('lock_timeout')")[0][0])

    @cached_property
    def _cluster(self) -> int:
        query = "SELECT system_identifier FROM pg_control_system()"
        return self.fetch(query)[0][0] if self._server[0] else 0

    @property
    def address(self) -> str:
        info = self._connection.info
        return f"{info.host} {info.port} {info.dbname}"

    def execute(self, script: str) -> None:
        self._connection.execute(script)

    def write(self, query: str, *arguments: object) -> list[Any]:
        with self.in_own_zone():
            return self.fetch(query, *arguments)

    def write_each(self, statements: Sequence[str]) -> list[int]:
        """Run the statements, and return how many rows each one wrote."""
        with self.in_own_zone():
            cursor = self._connection.execute(";".join(statements))
            counts = [cursor.rowcount]
            while cursor.nextset():
                counts.append(cursor.rowcount)
        return counts

    def fetch(self, query: str, *arguments: object) -> list[Any]:
        cursor = self._connection.execute(query, arguments, binary=True)
        return cursor.fetchall() if cursor.rownumber is not None else []

    def stream(self, query: str, *arguments: object) -> Iterator[Sequence[Record]]:
        """The query's rows in batches. It takes its snapshot and its locks at once."""
        name = next(self._names)
        self.fetch(f"DECLARE {name} NO SCROLL CURSOR FOR {query}", *arguments)
        return self._batches(name)

    def copy(self, query: str) -> Iterator[bytes]:
        return copy_out(self._connection.pgconn, query)

    @contextmanager
    def savepoint(self, *, keep: bool = True) -> Iterator[None]:
        """Roll back the block if it fails or `keep` is false. The transaction goes on."""
        # Its own name, since a dropped generator leaves its savepoint open within this one.
        name = next(self._names)
        self.execute(f"SAVEPOINT {name}")
        undo = f"ROLLBACK TO {name}; RELEASE {name}"
        try:
            yield
        except Exception:
            if not self._connection.closed:
                self.execute(undo)
            raise
        self.execute(f"RELEASE {name}" if keep else undo)

    def await_writers(self, relations: Sequence[int]) -> None:
        """Give the transactions that are writing to these now a moment to end. It locks nothing."""
        deadline = time.monotonic() + SECONDS_FOR_WRITERS
        writers = set(self.fetch(_WRITERS, relations))
        while writers and time.monotonic() < deadline:
            time.sleep(0.01)
            writers &= set(self.fetch(_WRITERS, relations))

    def _batches(self, cursor: str) -> Iterator[Sequence[Record]]:
        yield from in_batches(lambda count: self.fetch(f"FETCH {count} FROM {cursor}"))
        self.execute(f"CLOSE {cursor}")


@contextmanager
def connect(url: str) -> Iterator[PostgresConnection]:
    connection = psycopg.connect(
        conninfo(url, _CONNECT_SECONDS),
        autocommit=True,
        # Named statements would not survive a connection pooler.
        prepare_threshold=None,
        # With $1 for a parameter, a % in a name needs no escaping.
        cursor_factory=psycopg.RawCursor,
    )
    with closing(connection):
        yield PostgresConnection(connection)
