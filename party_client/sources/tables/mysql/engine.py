"""The MySQL and MariaDB engine and its sessions."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

import pymysql
from pymysql.constants import ER

from party_client.observer import Warn
from party_client.sources.live import NoFeed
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
from party_client.sources.tables.mysql.catalog import ROW_ID, MySqlCatalog
from party_client.sources.tables.mysql.connection import (
    CHECKS_OFF,
    CHECKS_ON,
    MySqlConnection,
    connect,
)
from party_client.sources.tables.mysql.errors import explain, is_row_error
from party_client.sources.tables.mysql.names import table_entries
from party_client.sources.tables.mysql.replication import replication_of, turn_off_binlog
from party_client.sources.tables.mysql.script import script_of
from party_client.sources.tables.mysql.side_effects import observing
from party_client.sources.tables.mysql.table import MySqlTable
from party_client.sources.tables.mysql.url import Url
from party_client.sources.tables.server import ChangeLog, FollowedTable
from party_client.sources.waiting import Busy
from setrelay.errors import InputError
from setrelay.text import printable

_LOCK_NOWAIT = 3572
_READ_ONLY = "Connect to a server that takes writes, or use --output."
_HINTS = {
    ER.ACCESS_DENIED_ERROR: "Check the user, and the password in MYSQL_PWD or ~/.my.cnf.",
    ER.TABLEACCESS_DENIED_ERROR: "Grant SELECT, and INSERT, UPDATE or DELETE to change rows.",
    ER.COLUMNACCESS_DENIED_ERROR: "Grant SELECT on all its columns, and INSERT to add rows.",
    ER.LOCK_WAIT_TIMEOUT: "Another session has it locked. Run again.",
    1290: _READ_ONLY,
    1792: _READ_ONLY,
    1665: "Set binlog_format to MIXED or ROW, or use --output.",
}


class MySql:
    """A MySQL or MariaDB database, given by its URL."""

    def __init__(self, url: str, warn: Warn) -> None:
        self._url, self._warn = Url(url), warn
        self.place = self._url.public_name

    @contextmanager
    def begin(self, source: str, *, writing: bool) -> Iterator["MySqlSession"]:
        hint = "Check the URL, ~/.my.cnf and the server."
        try:
            with connect(self._url) as db:
                hint = "Check the server and its log."
                # The catalog is read as it is now. A writer sees others' rows as they come, and
                # locks no gaps between them.
                db.fetch("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
                db.fetch("START TRANSACTION" if writing else "START TRANSACTION READ ONLY")
                yield MySqlSession(self._url, db, self._warn, writing)
        except (pymysql.Error, UnicodeError) as error:
            code, why = explain(error)
            raise (Busy if code == ER.LOCK_DEADLOCK else InputError)(
                f"cannot {'write to' if writing else 'read'} {source}: {printable(why, 300)}",
                _HINTS.get(code, hint),
            ) from None


class MySqlSession:
    """One transaction in MySQL or MariaDB."""

    kind = "mysql"

    def __init__(self, url: Url, db: MySqlConnection, warn: Warn, writing: bool) -> None:
        self._url, self._db, self._warn, self._writing = url, db, warn, writing
        self._reads_row_id = False

    def tables(self, schemas: Sequence[str]) -> list[TableEntry]:
        return list(table_entries(self._db, self._url.database, schemas))

    def views(self) -> list[str]:
        query = (
            "SELECT CONVERT(table_name USING utf8mb4) FROM information_schema.tables "
            "WHERE table_schema = %s AND table_type = 'VIEW'"
        )
        return [name for (name,) in self._db.fetch(query, self._url.database)]

    def open(self, table: str, selection: Selection) -> MySqlTable:
        source = name_in(self._url.public_name, table)
        # If --columns names it, the whole rows that a repair goes on to open must have it too.
        self._reads_row_id |= ROW_ID in selection.wanted or (
            selection.only is not None and selection.reads(ROW_ID)
        )
        catalog = MySqlCatalog(
            self._db, source, self._url.database, table, selection, self._reads_row_id
        )
        if self._writing:
            catalog.check_insertable()
        return MySqlTable(self._url, catalog, selection, self._warn)

    def take_snapshot(self, tables: Sequence[OpenTable]) -> None:
        """Start a transaction that locks the tables before its first read takes the snapshot.

        A table that was swapped in or rebuilt after the snapshot would look empty or stale.
        """
        catalogs = [table.catalog for table in tables if isinstance(table, MySqlTable)]
        # With no end to the last one, MySQL's next transaction would keep its isolation level.
        self._db.roll_back()
        self._db.fetch("SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        self._db.fetch("START TRANSACTION READ ONLY")
        # A statement locks all its tables before it reads any.
        locks = (f"SELECT 1 FROM {catalog.sql} WHERE FALSE" for catalog in catalogs)
        self._db.fetch(" UNION ALL ".join(locks) or "DO 0")
        for catalog in catalogs:
            catalog.check_unchanged()

    def insert_cyclic(self, parts: Sequence[tuple[OpenTable, Sequence[bytes]]]) -> None:
        """Insert with the server's row-by-row foreign key checks off, and check afterwards."""
        with self._db.without_foreign_keys():
            for table, items in parts:
                assert isinstance(table, MySqlTable)
                table.insert_in_order(items)
        for table, items in parts:
            assert isinstance(table, MySqlTable)
            table.check_parents(items)

    def identity(self) -> str:
        return f"mysql {self._url.recorded_address(self._db.server)} {self._url.database}"

    def fetch(self, query: str) -> list[Record]:
        try:
            return self._db.fetch(query)
        except pymysql.Error as error:
            if explain(error)[0] not in (ER.LOCK_WAIT_TIMEOUT, _LOCK_NOWAIT):
                raise
            raise Busy(
                f"another session holds a lock on a row of {self._url.public_name}",
                "Nothing was written. Run again.",
            ) from None

    def execute(self, statements: Sequence[str], together: bool = False) -> list[int | None]:
        try:
            with self._db.without_foreign_keys() if together else nullcontext():
                return [self._db.write(statement) for statement in statements]
        except pymysql.Error as error:
            if not is_row_error(error):
                raise
            raise RowRefused(printable(explain(error)[1], 300)) from None

    def defer_foreign_keys(self, statements: Sequence[str]) -> Sequence[str]:
        return [CHECKS_OFF, *statements, CHECKS_ON] if statements else []

    def observing(
        self, planned: Sequence[PlannedWrites]
    ) -> AbstractContextManager[Sequence[SideEffect]]:
        return observing(self._db, planned)

    def script(
        self, tables: Sequence[OpenTable], statements: Sequence[str], is_replica: bool
    ) -> str:
        for table in tables:
            assert isinstance(table, MySqlTable)
            table.catalog.check_transactions()
        return script_of(statements, is_replica)

    def commit(self) -> None:
        self._db.fetch("COMMIT")

    def replication(self, tables: Sequence[OpenTable], as_fence: bool = False) -> Replication:
        return replication_of(self._db, self._url.database)

    @contextmanager
    def briefly(self) -> Iterator[None]:
        self._db.roll_back()
        yield

    def write_beside_replication(self, tables: Sequence[OpenTable], follows_party: bool) -> str:
        turn_off_binlog(self._db, self._url.public_name)
        return (
            f"{self._url.public_name} is a replica, so the change is not in its binlog. "
            "Any replicas of its own need the same repair."
        )

    @contextmanager
    def change_log(
        self, tables: Sequence[FollowedTable], publication: str, is_all: bool
    ) -> Iterator[ChangeLog]:
        try:
            from party_client.sources.tables.mysql.change_log import MySqlChangeLog
        except ImportError:
            cause = "following a binlog needs mysql-replication"
            raise NoFeed(cause, "Install setrelay[mysql].") from None
        own = {name: table for name, table in tables if isinstance(table, MySqlTable)}
        yield MySqlChangeLog(self._url, self._db, own)
