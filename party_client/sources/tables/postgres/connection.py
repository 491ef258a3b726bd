"""A blocking connection to PostgreSQL."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import count
from typing import Any

import psycopg

from party_client.sources.tables.engine import SECONDS_FOR_WRITERS, in_batches
from party_client.sources.tables.layout import Record
from party_client.sources.tables.postgres.copy import copy_out
from setrelay.transport.postgres import conninfo

_CONNECT_SECONDS = 10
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

    @property
    def address(self) -> str:
        info = self._connection.info
        return f"{info.host} {info.port} {info.dbname}"

    def execute(self, script: str) -> None:
        self._connection.execute(script)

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
