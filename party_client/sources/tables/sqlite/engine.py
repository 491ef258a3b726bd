"""The SQLite engine and its sessions."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from party_client.observer import Warn
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import (
    OpenTable,
    PlannedWrites,
    RowRefused,
    SideEffect,
    TableEntry,
)
from party_client.sources.tables.layout import Layout, Record
from party_client.sources.tables.sqlite.catalog import SqliteCatalog
from party_client.sources.tables.sqlite.native_scan import items_of, with_handle
from party_client.sources.tables.sqlite.observation import Observation
from party_client.sources.tables.sqlite.schema import SqliteSchema
from party_client.sources.tables.sqlite.table import Scan, SqliteTable
from party_client.sources.waiting import Busy
from setrelay.algebra.items import Items
from setrelay.errors import InputError
from setrelay.text import printable

_PREFIX = "sqlite:///"
_URL_HINT = "Write sqlite:///relative.db or sqlite:////absolute.db."
_LOCK_SECONDS = 30
# Without .bail, the shell would go on after an error, and commit the rest.
_SCRIPT_START = f""".bail on
.timeout {1000 * _LOCK_SECONDS}
PRAGMA foreign_keys = ON;
BEGIN IMMEDIATE;
PRAGMA defer_foreign_keys = ON;"""
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_IOERR)


class Sqlite:
    """An SQLite file, given by its URL."""

    def __init__(self, url: str, warn: Warn) -> None:
        if not url.startswith(_PREFIX) or url == _PREFIX:
            raise InputError("an SQLite URL names no file", _URL_HINT)
        self._path = Path(url.removeprefix(_PREFIX))
        self.place, self._warn = str(self._path), warn

    @contextmanager
    def begin(self, source: str, *, writing: bool) -> Iterator["SqliteSession"]:
        shown = printable(str(self._path))
        if not os.access(self._path, os.R_OK) or not self._path.is_file():
            raise InputError(f"there is no readable file {shown}", _URL_HINT)
        uri = f"{self._path.absolute().as_uri()}?mode={'rw' if writing else 'ro'}"
        try:
            options: dict[str, Any] = {"isolation_level": None, "check_same_thread": False}
            connection, handle = with_handle(
                lambda: sqlite3.connect(uri, _LOCK_SECONDS, uri=True, **options)
            )
            with closing(connection), ExitStack() as scans:

                def scan(query: str, layout: Layout) -> Iterator[Items]:
                    return scans.enter_context(closing(items_of(handle or 0, query, layout)))

                yield SqliteSession(
                    connection, self._path, self._warn, writing, scan if handle else None
                )
        except (sqlite3.Error, UnicodeEncodeError) as error:
            why, hint = _explain(error, shown)
            raise InputError(
                f"cannot {'write to' if writing else 'read'} {source}: {why}", hint
            ) from None


class SqliteSession:
    """One transaction in SQLite."""

    kind = "sqlite"

    def __init__(
        self,
        connection: sqlite3.Connection,
        path: Path,
        warn: Warn,
        writing: bool,
        scan: Scan | None,
    ) -> None:
        self._connection, self._path, self._warn = connection, path, warn
        self._writing, self._scan = writing, scan
        self._schema = SqliteSchema(connection, path)
        self._opened: list[SqliteTable] = []
        connection.execute("PRAGMA foreign_keys = ON")
        if writing:
            connection.execute("PRAGMA temp_store = MEMORY")
        connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")

    def tables(self, schemas: Sequence[str]) -> list[TableEntry]:
        for schema in schemas:
            if schema.lower() != "main":
                raise InputError(
                    f"there is no schema '{printable(schema, 60)}' in {printable(str(self._path))}",
                    "Leave out --schema: an SQLite file has only main.",
                )
        return self._schema.entries()

    def views(self) -> list[str]:
        return [each.name for each in self._schema.definitions.values() if each.kind == "view"]

    def open(self, table: str, selection: Selection) -> SqliteTable:
        catalog = SqliteCatalog(self._schema, table, selection)
        opened = SqliteTable(self._connection, catalog, selection, self._scan)
        if self._writing:
            opened.check_insertable()
        self._opened.append(opened)
        return opened

    def take_snapshot(self, tables: Sequence[OpenTable]) -> None:
        if self._connection.execute("PRAGMA main.journal_mode").fetchall() == [("wal",)]:
            return
        # Here a reader keeps writers out, and SQLite copies rows faster than we take them.
        try:
            for number, table in enumerate(each for each in self._opened if each in tables):
                table.copy_to(f"setrelay_copy_{number}")
            self._connection.execute("COMMIT")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF not in _NO_ROOM:
                raise
            if not self._connection.in_transaction:
                self._connection.execute("BEGIN")
            for table in self._opened:
                table.forget_copy()
            self._warn(
                f"cannot make a temporary copy of {printable(str(self._path))} ({error}), so its "
                "writers must wait while it is read. Set SQLITE_TMPDIR to a folder with room."
            )

    def insert_cyclic(self, parts: Sequence[tuple[OpenTable, Sequence[bytes]]]) -> None:
        """Insert in any order, since foreign keys are deferred until the commit."""
        for table, items in parts:
            table.insert(items)

    def identity(self) -> str:
        return f"sqlite {self._path.resolve()}"

    def fetch(self, query: str) -> list[Record]:
        return self._connection.execute(query).fetchall()

    def execute(self, statements: Sequence[str], together: bool = False) -> list[int | None]:
        self._connection.execute("PRAGMA defer_foreign_keys = ON")
        try:
            return list(map(self._write, statements))
        except (sqlite3.IntegrityError, sqlite3.DataError) as error:
            raise RowRefused(printable(str(error), 300)) from None

    def defer_foreign_keys(self, statements: Sequence[str]) -> Sequence[str]:
        return statements

    def observing(
        self, planned: Sequence[PlannedWrites]
    ) -> AbstractContextManager[Sequence[SideEffect]]:
        catalogs = {id(table): table.catalog for table in self._opened}
        counts = {catalogs[id(each.table)]: each.counts for each in planned}
        return Observation(self._schema, counts).measuring()

    def script(
        self, tables: Sequence[OpenTable], statements: Sequence[str], is_replica: bool
    ) -> str:
        return f"{_SCRIPT_START}\n" + "".join(f"{each};\n" for each in [*statements, "COMMIT"])

    def commit(self) -> None:
        if any(table.was_rolled_back for table in self._opened):
            raise Busy(
                f"a trigger in {printable(str(self._path))} keeps rolling back", "Run again."
            )
        try:
            self._connection.execute("COMMIT")
        except sqlite3.IntegrityError as error:
            for table in self._opened:
                table.refuse_orphan()
            raise RowRefused(
                f"{printable(str(self._path))} refuses the plan: {printable(str(error), 300)}",
                "Nothing was written. Repair the tables that refer to one another in one run.",
            ) from None
        for table in self._opened:
            if table.jump_warning:
                self._warn(table.jump_warning)

    def _write(self, statement: str) -> int | None:
        before = self._connection.total_changes
        count = self._connection.execute(statement).rowcount
        # A view's rows are written by its triggers, and SQLite counts those only in the total.
        return count if count or self._connection.total_changes == before else None


def _explain(error: Exception, path: str) -> tuple[str, str]:
    """A cause and a hint. SQLite says "readonly database" for several things."""
    said, name = printable(str(error), 200), getattr(error, "sqlite_errorname", "")
    if name == "SQLITE_READONLY_ROLLBACK":
        return (
            f"a program crashed while writing to it, and left the journal {path}-journal",
            "Do not delete the journal. It is rolled back when the file is next opened for "
            "writing: start the application, or run sync, as a user who may write the file.",
        )
    if name in ("SQLITE_READONLY_DIRECTORY", "SQLITE_READONLY_CANTINIT", "SQLITE_CANTOPEN"):
        return (
            f"SQLite cannot open or make its journal beside the file ({said})",
            f"Let this user write in the folder of {path}.",
        )
    if name.startswith("SQLITE_BUSY"):
        return said, f"Another program kept {path} locked for {_LOCK_SECONDS} seconds. Run again."
    if name.startswith("SQLITE_READONLY"):
        return said, f"Let this user write {path}, or use --output."
    return said, f"Check {path} and --table."
