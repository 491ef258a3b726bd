"""The PostgreSQL engine and its sessions."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

import psycopg
from psycopg import errors

from party_client.observer import Warn
from party_client.sources.replication import Replication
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
from party_client.sources.tables.postgres.catalog import PostgresCatalog
from party_client.sources.tables.postgres.connection import SETTINGS, PostgresConnection, connect
from party_client.sources.tables.postgres.names import list_tables
from party_client.sources.tables.postgres.replication import PostgresReplication, lock_out_writers
from party_client.sources.tables.postgres.side_effects import observe
from party_client.sources.tables.postgres.snapshot import lock_and_snapshot
from party_client.sources.tables.postgres.statements import text
from party_client.sources.tables.postgres.table import ROW_FAILURES, PostgresTable
from party_client.sources.tables.server import ChangeLog, FollowedTable
from party_client.sources.waiting import Busy, Cancelled
from setrelay.errors import InputError
from setrelay.text import listing
from setrelay.transport.postgres import cause, public_name

# ON_ERROR_ROLLBACK, as a .psqlrc may set it, would keep the statements before an error.
# In READ COMMITTED, a statement sees the children that were committed while it awaited a lock.
# A script cannot try another order, so what can be deferred is checked at its commit.
_SCRIPT_START = f"""\\set ON_ERROR_STOP on
\\set ON_ERROR_ROLLBACK off
\\encoding UTF8
BEGIN ISOLATION LEVEL READ COMMITTED;{SETTINGS}SET CONSTRAINTS ALL DEFERRED;
"""
# It must be no table's name, which it would hide.
_PART = "setrelay_write_"
_HINTS: dict[type[psycopg.Error], str] = {
    errors.InsufficientPrivilege: "Check the user's privileges, and the table's policies.",
    errors.ReadOnlySqlTransaction: "Connect to a server that takes writes, or use --output.",
    errors.FeatureNotSupported: "If this is a standby, connect to its primary, or use --output.",
    errors.LockNotAvailable: "Another session has it locked. Run again, or raise lock_timeout.",
    errors.QueryCanceled: "Raise statement_timeout, in PGOPTIONS for instance.",
}
_RECOVERY_HINT = (
    "Give --recheck, which reads in short transactions. On the standby, "
    "hot_standby_feedback = on or a longer max_standby_streaming_delay lets a read finish."
)


class Postgres:
    """A PostgreSQL database, given by its URL."""

    def __init__(self, url: str, warn: Warn) -> None:
        self._url, self._warn, self.place = url, warn, public_name(url)

    @contextmanager
    def begin(self, source: str, *, writing: bool) -> Iterator["PostgresSession"]:
        # No READ WRITE: that would overrule a default_transaction_read_only.
        mode = "READ COMMITTED" if writing else "REPEATABLE READ READ ONLY"
        db = None
        try:
            with connect(self._url) as db:
                db.begin(mode)
                yield PostgresSession(db, self.place, self._warn, writing)
        except psycopg.Error as error:
            raise _explained(error, f"{'write to' if writing else 'read'} {source}", db) from None


def _explained(error: psycopg.Error, action: str, db: PostgresConnection | None) -> InputError:
    """A driver's error as ours. There is no `db` if it could not connect."""
    why, hint = cause(error), "Check the server and its log."
    gave_way = db and db.gives_way and isinstance(error, errors.LockNotAvailable)
    kind = Busy if gave_way or isinstance(error, errors.DeadlockDetected) else InputError
    if db is None:
        hint = "Check the URL, the PG variables and the server. psql connects in the same way."
    elif db.is_standby and isinstance(error, errors.SerializationFailure):
        why = f"the standby cancelled the read, to replay its primary's changes ({why})"
        kind, hint = Cancelled, _RECOVERY_HINT
    elif db.is_standby and error.sqlstate is None:
        # A server that is waiting for us to take its rows hangs up without a reason.
        hint = f"A standby hangs up on a read that conflicts with recovery. {_RECOVERY_HINT}"
        kind = Cancelled
    return kind(f"cannot {action}: {why}", _HINTS.get(type(error), hint))


class PostgresSession:
    """One transaction in PostgreSQL."""

    kind = "postgresql"

    def __init__(self, db: PostgresConnection, place: str, warn: Warn, writing: bool) -> None:
        self._db, self._place, self._warn, self._writing = db, place, warn, writing
        self._opened: set[int] = set()
        self._replication = PostgresReplication(db)

    def tables(self, schemas: Sequence[str]) -> list[TableEntry]:
        return list_tables(self._db, schemas, self._place)

    def views(self) -> list[str]:
        query = "SELECT relname FROM pg_class WHERE relkind = 'v' AND pg_table_is_visible(oid)"
        return [name for (name,) in self._db.fetch(query)]

    def open(self, table: str, selection: Selection) -> PostgresTable:
        catalog = PostgresCatalog(
            self._db, name_in(self._place, table), table, selection, self._opened
        )
        if self._writing:
            catalog.check_insertable()
        self._opened.add(catalog.oid)
        return PostgresTable(catalog, selection, self._warn)

    def take_snapshot(self, tables: Sequence[OpenTable]) -> None:
        if not self._writing:
            lock_and_snapshot(self._db, [_own(table).catalog for table in tables])

    def insert_cyclic(self, parts: Sequence[tuple[OpenTable, Sequence[bytes]]]) -> None:
        """Insert in one statement, at whose end the foreign keys are checked."""
        statements: list[str] = []
        arguments: list[object] = []
        for table, items in parts:
            statement, arrays = _own(table).insert_statement(items, len(arguments))
            statements.append(statement)
            arguments += arrays
        try:
            with self._db.savepoint():
                self._db.write(self.defer_foreign_keys(statements)[0], *arguments)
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
            if together and len(statements) > 1:
                counted = _as_one([f"{each} RETURNING 1" for each in statements])
                counts = (f"(SELECT count(*) FROM {_PART}{n})" for n in range(len(statements)))
                return list(self._db.write(f"{counted} SELECT ARRAY[{', '.join(counts)}]")[0][0])
            return list(self._db.write_each(statements)) if statements else []
        except (*ROW_FAILURES, errors.GeneratedAlways, errors.FeatureNotSupported) as error:
            raise RowRefused(cause(error)) from None

    def defer_foreign_keys(self, statements: Sequence[str]) -> Sequence[str]:
        return [f"{_as_one(statements)} SELECT 1"] if len(statements) > 1 else statements

    def observing(
        self, planned: Sequence[PlannedWrites]
    ) -> AbstractContextManager[Sequence[SideEffect]]:
        return observe(self._db, [(_own(each.table).catalog, each.counts) for each in planned])

    def script(
        self, tables: Sequence[OpenTable], statements: Sequence[str], is_replica: bool
    ) -> str:
        [(schemas,)] = self._db.fetch("SELECT current_schemas(false)::text[]")
        settings = [f"SET LOCAL search_path = {', '.join(map(text, schemas or ['']))}"]
        if not any(_own(table).coverage().hides_rows for table in tables):
            # So a query fails, where a policy would hide the children of a row to delete.
            settings.append("SET LOCAL row_security = off")
        lines = [*settings, *statements, "COMMIT"]
        return _SCRIPT_START + "".join(f"{each};\n" for each in lines)

    def commit(self) -> None:
        self._db.execute("COMMIT")

    def replication(self, tables: Sequence[OpenTable], as_fence: bool = False) -> Replication:
        return self._replication.state([_own(table).catalog for table in tables], as_fence)

    def briefly(self) -> AbstractContextManager[None]:
        return self._db.briefly()

    def write_beside_replication(self, tables: Sequence[OpenTable], follows_party: bool) -> None:
        """Keep the apply worker waiting. Its delete would miss a row that we have yet to commit."""
        lock_out_writers(self._db, [_own(table).catalog for table in tables], follows_party)

    @contextmanager
    def change_log(
        self, tables: Sequence[FollowedTable], publication: str, is_all: bool
    ) -> Iterator[ChangeLog]:
        from party_client.sources.tables.postgres.change_log import PostgresChangeLog

        own = {name: _own(table) for name, table in tables}
        yield PostgresChangeLog(self._db, self._place, own, publication, is_all)


def _own(table: OpenTable) -> PostgresTable:
    assert isinstance(table, PostgresTable)
    return table


def _as_one(statements: Sequence[str]) -> str:
    """A WITH clause. Keys and deferrable constraints are checked when its statement ends."""
    parts = (f"{_PART}{number} AS ({statement})" for number, statement in enumerate(statements))
    return f"WITH {', '.join(parts)}"
