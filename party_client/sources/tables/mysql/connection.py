"""A blocking connection to MySQL or MariaDB."""

import ssl
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

import pymysql
from pymysql.constants import CLIENT, FIELD_TYPE
from pymysql.converters import encoders
from pymysql.cursors import SSCursor

from party_client.sources.tables.engine import in_batches
from party_client.sources.tables.mysql import charsets, server
from party_client.sources.tables.mysql.tls import unverified_context
from party_client.sources.tables.mysql.url import Url

if TYPE_CHECKING:
    _Base = pymysql.Connection[Any]
else:
    _Base = pymysql.Connection

CHECKS_OFF, CHECKS_ON = (f"SET SESSION foreign_key_checks = {value}" for value in (0, 1))
LOCK_SECONDS = 30
# Zero and impossible dates are let through, since tables hold them.
LENIENT_MODE = "NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES"
# A user variable that every write depends on, so that a script can turn them off.
NO_ERROR = "@setrelay_ok"
# What is read and stored must not depend on anyone's settings. The server waits an hour, not a
# minute, for a party that is slow to take rows.
SETTINGS = f"""
SET SESSION time_zone = '+00:00', sql_mode = 'STRICT_ALL_TABLES,{LENIENT_MODE}',
    sql_select_limit = {2**64 - 1}, sql_big_selects = 1, foreign_key_checks = 1, unique_checks = 1,
    sql_safe_updates = 0, sql_quote_show_create = 1, net_write_timeout = 3600, {NO_ERROR} = TRUE,
    lock_wait_timeout = CAST(LEAST(@@lock_wait_timeout, {LOCK_SECONDS}) AS UNSIGNED)
"""
_INTEGERS = (
    FIELD_TYPE.TINY,
    FIELD_TYPE.SHORT,
    FIELD_TYPE.INT24,
    FIELD_TYPE.LONG,
    FIELD_TYPE.LONGLONG,
    FIELD_TYPE.YEAR,
)
# All else stays text or bytes. Python has no type for a zero date.
_CONVERSIONS: dict[Any, Any] = {
    **encoders,
    **dict.fromkeys(_INTEGERS, int),
    **dict.fromkeys([FIELD_TYPE.FLOAT, FIELD_TYPE.DOUBLE], float),
}
_ROOM_FOR_HEADERS = 1024


def backquoted(*parts: str) -> str:
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


class _DriverConnection(_Base):
    """PyMySQL's connection, with a timeout on the handshake and a cheaper TLS default."""

    def connect(self, sock: Any = None) -> None:
        """The driver's own timeout would not cover a server that accepts and then says nothing."""
        self._read_timeout: float | None = self.connect_timeout
        super().connect(sock)
        self._read_timeout = None

    def _create_ssl_ctx(self, given: object) -> ssl.SSLContext:
        """Where TLS is only preferred, the driver would load all the system's CAs, to use none."""
        return given if isinstance(given, ssl.SSLContext) else unverified_context()


class _Cursor(SSCursor):
    """An unbuffered cursor that can be dropped before its last row."""

    _result: Any

    def abandon(self) -> None:
        """Keep the driver from reading all the remaining rows, even from a closed connection."""
        if self._result:
            self._result.unbuffered_active = False


class MySqlConnection:
    """A connection that runs one query at a time. The next query discards the rest of a stream."""

    def __init__(self, connection: _DriverConnection) -> None:
        self._connection, self._cursor = connection, _Cursor(connection)
        self.is_mariadb = "MariaDB" in connection.get_server_info()
        self.fetch(SETTINGS)
        self.server = server.Server.of(self.ask(server.QUERY)[0])
        self.longest_query = self.server.longest_packet - _ROOM_FOR_HEADERS
        self.writes = self.rows_written = 0  # the totals of `write`

    def literal(self, value: str | bytes) -> str:
        if isinstance(value, bytes):
            return f"X'{value.hex()}'"
        return self._cursor.mogrify("%s", [str(value)])

    def fetch(self, query: str, *arguments: str) -> list[Any]:
        return [row for batch in self.stream(query, *arguments) for row in batch]

    def ask(self, query: str, *arguments: str) -> list[Any]:
        """Query the catalog, and decode the texts that MySQL gives as bytes."""
        return [
            tuple(cell.decode() if isinstance(cell, bytes) else cell for cell in row)
            for row in self.fetch(query, *arguments)
        ]

    def show(self, statement: str) -> list[dict[str, Any]]:
        """The rows of a SHOW statement, by their columns' names."""
        found = self.ask(statement)
        names = [column[0] for column in self._cursor.description or ()]
        return [dict(zip(names, row, strict=True)) for row in found]

    def account(self) -> str:
        """The user, as GRANT names it."""
        user, _, host = self.ask("SELECT CURRENT_USER()")[0][0].rpartition("@")
        return f"{self.literal(user)}@{self.literal(host)}"

    def roll_back(self) -> None:
        """End the transaction and keep the connection, whatever `completion_type` says."""
        self.fetch("ROLLBACK AND NO CHAIN NO RELEASE")

    @contextmanager
    def without_foreign_keys(self) -> Iterator[None]:
        """Turn off the server's checks of foreign keys, which it makes row by row."""
        self.fetch(CHECKS_OFF)
        try:
            yield
        finally:
            self.fetch(CHECKS_ON)

    def write(self, statement: str) -> int:
        """Run an INSERT, UPDATE or DELETE, and return how many rows it matched."""
        self.writes += 1
        self.fetch(statement)
        self.rows_written += self._cursor.rowcount
        return self._cursor.rowcount

    def stream(self, query: str, *arguments: str) -> Iterator[Sequence[Any]]:
        """With no arguments, a % in the query stands for itself."""
        self._cursor.close()
        self._cursor = cursor = _Cursor(self._connection)
        cursor.execute(query, arguments or None)
        batches, columns = in_batches(cursor.fetchmany), enumerate(cursor.description or ())
        if places := [place for place, each in columns if each[0].startswith(charsets.ALIAS)]:
            return (charsets.with_bytes(batch, places) for batch in batches)
        return batches

    def close(self) -> None:
        self._cursor.abandon()
        self._connection.close()


def open_connection(url: Url, **more: Any) -> _DriverConnection:
    arguments: dict[str, Any] = url.arguments() | {"charset": "utf8mb4", "autocommit": True} | more
    return _DriverConnection(**arguments, program_name="setrelay")


@contextmanager
def connect(url: Url) -> Iterator[MySqlConnection]:
    connection = open_connection(url, conv=_CONVERSIONS, client_flag=CLIENT.FOUND_ROWS)
    with closing(MySqlConnection(connection)) as db:
        yield db
