"""The PostgreSQL engine and its sessions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import psycopg
from psycopg import errors

from party_client.observer import Warn
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import (
    OpenTable,
    PlannedWrites,
    RowRefused,
    SideEffect,
    TableEntry,
    name_in,
)
from party_client.sources.tables.layout import Record
from party_client.sources.tables.postgres.catalog import PostgresCatalog, table_names
from party_client.sources.tables.postgres.connection import PostgresConnection, connect
from party_client.sources.tables.postgres.table import ROW_FAILURES, PostgresTable
from party_client.sources.waiting import Busy
from setrelay.errors import InputError
from setrelay.text import listing
from setrelay.transport.postgres import cause, public_name

# How values are spelled must not depend on anyone's settings. All else is left to the user.
_SETTINGS = """
SET LOCAL TimeZone = 'UTC';
SET LOCAL DateStyle = 'ISO, YMD';
SET LOCAL extra_float_digits = 3;
SET LOCAL IntervalStyle = 'postgres';
SET LOCAL lc_monetary = 'C';
SET LOCAL bytea_output = 'hex';
SET LOCAL xmloption = 'content';
SET LOCAL array_nulls = on;
SET LOCAL cursor_tuple_fraction = 1;
SELECT set_config(name, '30s', true) FROM pg_settings
WHERE name = 'lock_timeout' AND source = 'default';
SET CONSTRAINTS ALL IMMEDIATE;
"""
_SCRIPT_START = f"\\set ON_ERROR_STOP on\n\\encoding UTF8\nBEGIN;{_SETTINGS.rstrip()}"
_HINTS: dict[type[psycopg.Error], str] = {
    errors.InsufficientPrivilege: "Check the user's privileges, and the table's policies.",
    errors.ReadOnlySqlTransaction: "Connect to a server that takes writes, or use --output.",
    errors.FeatureNotSupported: "If this is a standby, connect to its primary, or use --output.",
    errors.LockNotAvailable: "Another session has it locked. Run again, or raise lock_timeout.",
    errors.QueryCanceled: "Raise statement_timeout, in PGOPTIONS for instance.",
}


class Postgres:
    """A PostgreSQL database, given by its URL."""

    def __init__(self, url: str, warn: Warn) -> None:
        self._url, self._warn, self.place = url, warn, public_name(url)

    @contextmanager
    def begin(self, source: str, *, writing: bool) -> Iterator["PostgresSession"]:
        # No READ WRITE: that would overrule a default_transaction_read_only.
        mode = "READ COMMITTED" if writing else "REPEATABLE READ READ ONLY"
        hint = "Check the URL, the PG variables and the server. psql connects in the same way."
        try:
            with connect(self._url) as db:
                hint = "Check the server and its log."
                db.execute(f"BEGIN ISOLATION LEVEL {mode}; {_SETTINGS}")
                yield PostgresSession(db, self.place, self._warn, writing)
        except psycopg.Error as error:
            kind = Busy if isinstance(error, errors.DeadlockDetected) else InputError
            raise kind(
                f"cannot {'write to' if writing else 'read'} {source}: {cause(error)}",
                _HINTS.get(type(error), hint),
            ) from None


class PostgresSession:
    """One transaction in PostgreSQL."""

    kind = "postgresql"

    def __init__(self, db: PostgresConnection, place: str, warn: Warn, writing: bool) -> None:
        self._db, self._place, self._warn, self._writing = db, place, warn, writing

    def tables(self, schemas: Sequence[str]) -> list[TableEntry]:
        return list(map(TableEntry, table_names(self._db)))

    def open(self, table: str, selection: Selection) -> PostgresTable:
        catalog = PostgresCatalog(self._db, name_in(self._place, table), table, selection)
        if self._writing:
            catalog.check_insertable()
        return PostgresTable(catalog, selection, self._warn)

    def take_snapshot(self, tables: Sequence[OpenTable]) -> None:
        """Nothing to do: a REPEATABLE READ transaction has a snapshot."""

    def insert_cyclic(self, parts: Sequence[tuple[OpenTable, Sequence[bytes]]]) -> None:
        """Insert in one statement, at whose end the foreign keys are checked."""
        statements: list[str] = []
        arguments: list[object] = []
        for table, items in parts:
            assert isinstance(table, PostgresTable)
            statement, arrays = table.insert_statement(items, len(arguments))
            statements.append(statement)
            arguments += arrays
        try:
            with self._db.savepoint():
                self._db.fetch(self.defer_foreign_keys(statements)[0], *arguments)
        except ROW_FAILURES as error:
            raise RowRefused(
                f"{listing([table.source for table, _ in parts])} refuse a row: {cause(error)}",
                "No row was added. Correct it at the party that has it, or change those tables.",
            ) from None

    def identity(self) -> str:
        [(schemas,)] = self._db.fetch("SELECT current_schemas(false)::text")
        return f"postgresql {self._db.address} {schemas}"

    def fetch(self, query: str) -> list[Record]:
        self._db.execute("SET LOCAL row_security = off")
        try:
            found = self._db.fetch(query)
        except errors.LockNotAvailable as error:
            raise Busy(
                f"another session holds a lock on a row of {self._place}: {cause(error)}",
                "Nothing was written. Run again.",
            ) from None
        self._db.execute("SET LOCAL row_security TO DEFAULT")
        return found

    def execute(self, statements: Sequence[str], together: bool = False) -> list[int | None]:
        try:
            self._db.execute(
                ";".join(self.defer_foreign_keys(statements) if together else statements)
            )
        except (*ROW_FAILURES, errors.GeneratedAlways) as error:
            raise RowRefused(cause(error)) from None
        return [None] * len(statements)

    def defer_foreign_keys(self, statements: Sequence[str]) -> Sequence[str]:
        parts = (f"t{number} AS ({statement})" for number, statement in enumerate(statements))
        return [f"WITH {', '.join(parts)} SELECT 1"] if len(statements) > 1 else statements

    @contextmanager
    def observing(self, planned: Sequence[PlannedWrites]) -> Iterator[Sequence[SideEffect]]:
        yield []

    def script(self, tables: Sequence[OpenTable], statements: Sequence[str]) -> str:
        return f"{_SCRIPT_START}\n" + "".join(f"{each};\n" for each in [*statements, "COMMIT"])

    def commit(self) -> None:
        self._db.execute("COMMIT")
