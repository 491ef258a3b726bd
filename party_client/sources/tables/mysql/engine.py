"""A table in MySQL or MariaDB."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pymysql
from pymysql.constants import ER

from party_client.observer import Warn
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import (
    BATCH,
    Identity,
    Reference,
    Referrer,
    RowRefused,
    Transaction,
    name_in,
    refusal,
)
from party_client.sources.tables.layout import Record
from party_client.sources.tables.mysql import catalog
from party_client.sources.tables.mysql.connection import (
    LOCK_SECONDS,
    SETTINGS,
    Link,
    backquoted,
    connect,
)
from party_client.sources.tables.mysql.statements import MySqlStatements
from party_client.sources.tables.mysql.url import Url
from party_client.sources.tables.numbering import is_leap, leap_warning, whole_numbers
from party_client.sources.tables.row_order import insertion_order
from party_client.sources.waiting import Busy
from setrelay.algebra.items import Items
from setrelay.errors import InputError
from setrelay.text import printable

# The SQLSTATE classes of a truncation, a bad value, a constraint and a trigger's SIGNAL.
_ROW_STATES = ("01", "22", "23", "45")
# With no such state: a row too large, a bad text, no partition for it, a SIGNAL, MySQL's CHECK.
_ROW_CODES = (1118, 1366, 1526, 1644, 3819)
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
_SECONDS_FOR_WRITERS = 2
# Beyond this many rows, sending their values costs about what reading the table does.
_MOST_TO_SEND = 100_000


class MySql:
    kind = "mysql"

    def __init__(self, url: str, warn: Warn) -> None:
        self._url, self._warn = Url(url), warn
        self.place = self._url.public_name

    @contextmanager
    def begin(self, source: str, *, writing: bool) -> Iterator["_Session"]:
        # A writer sees others' rows as they come, and locks no gaps between them.
        level = "READ COMMITTED" if writing else "REPEATABLE READ"
        hint = "Check the URL, ~/.my.cnf and the server."
        try:
            with connect(self._url) as link:
                hint = "Check the server and its log."
                link.fetch(f"SET SESSION TRANSACTION ISOLATION LEVEL {level}")
                link.fetch("START TRANSACTION" if writing else "START TRANSACTION READ ONLY")
                yield _Session(self._url, link, self._warn, writing)
        except (pymysql.Error, UnicodeError) as error:
            code, why = _explained(error)
            raise (Busy if code == ER.LOCK_DEADLOCK else InputError)(
                f"cannot {'write to' if writing else 'read'} {source}: {printable(why, 300)}",
                _HINTS.get(code, hint),
            ) from None


class _Session:
    def __init__(self, url: Url, link: Link, warn: Warn, writing: bool) -> None:
        self._url, self._link, self._warn, self._writing = url, link, warn, writing

    def tables(self) -> list[str]:
        return catalog.base_tables(self._link, self._url.database)

    def open(self, table: str, selection: Selection) -> "_Transaction":
        source = name_in(self._url.public_name, table)
        relation = catalog.Relation.find(self._link, source, self._url.database, table, selection)
        if self._writing:
            catalog.check_insertable(self._link, relation, source)
        return _Transaction(self._url, self._link, relation, source, self._warn, selection)

    def take_snapshot(self, tables: Sequence[Transaction]) -> None:
        """The transaction has one from its first read."""

    def insert_together(self, parts: Sequence[tuple[Transaction, Sequence[bytes]]]) -> None:
        """The server checks each row as it comes, so here the foreign keys are checked after."""
        self._link.fetch("SET SESSION foreign_key_checks = 0")
        try:
            for table, items in parts:
                table.insert(items)
        finally:
            self._link.fetch("SET SESSION foreign_key_checks = 1")
        for table, items in parts:
            assert isinstance(table, _Transaction)
            table.check_parents(items)

    def identity(self) -> str:
        given = self._url.arguments()
        return f"mysql {given['unix_socket'] or (given['host'], given['port'])} {given['database']}"

    def fetch(self, query: str) -> list[Record]:
        try:
            return self._link.fetch(query)
        except pymysql.Error as error:
            if _explained(error)[0] not in (ER.LOCK_WAIT_TIMEOUT, _LOCK_NOWAIT):
                raise
            raise Busy(
                f"another session keeps a row of {self._url.public_name} locked",
                "Nothing was written. Run again.",
            ) from None

    def execute(self, statements: Sequence[str]) -> None:
        try:
            for statement in statements:
                self._link.fetch(statement)
        except pymysql.Error as error:
            if not _is_about_a_row(error):
                raise
            self._link.fetch("SET SESSION foreign_key_checks = 1")
            raise RowRefused(printable(_explained(error)[1], 300)) from None

    def together(self, statements: Sequence[str]) -> Sequence[str]:
        off, on = (f"SET SESSION foreign_key_checks = {value}" for value in (0, 1))
        return [off, *statements, on] if len(statements) > 1 else statements

    def frame(self) -> tuple[str, str]:
        return f"SET NAMES utf8mb4;{SETTINGS.rstrip()};\nSTART TRANSACTION;", "COMMIT;"

    def commit(self) -> None:
        self._link.fetch("COMMIT")


class _Transaction:
    def __init__(
        self,
        url: Url,
        link: Link,
        relation: catalog.Relation,
        source: str,
        warn: Warn,
        selection: Selection,
    ) -> None:
        self._condition = selection.condition()
        self._url, self._link, self._relation = url, link, relation
        self.source, self._warn = source, warn
        self.layout = relation.layout
        fetched = ", ".join(field.fetched for field in relation.fields.values())
        self._select = f"SELECT {fetched} FROM {relation.sql}"
        names = ", ".join(map(backquoted, self.layout.names))
        self._insert = f"INSERT INTO {relation.sql} ({names}) VALUES "
        self._last_number: int | None = None

    def identity(self) -> Identity:
        return catalog.identity(self._link, self._relation.database, self._relation.name)

    def references(self) -> list[Reference]:
        return catalog.references(self._link, self._relation)

    def referrers(self, everywhere: bool = False) -> list[Referrer]:
        return catalog.referrers(self._link, self._relation, everywhere)

    def statements(self) -> MySqlStatements:
        return MySqlStatements(self._relation, self._link)

    def estimated_rows(self) -> int:
        query = (
            "SELECT table_rows FROM information_schema.tables "
            "WHERE table_schema = %s AND table_name = %s"
        )
        found = self._link.fetch(query, self._relation.database, self._relation.name)
        return int(found[0][0] or 0) if found else 0

    def items(self) -> Iterator[Items]:
        return map(self.layout.batch, self.scan())

    def scan(self) -> Iterator[Sequence[Record]]:
        if self._relation.storage and not self._relation.has_transactions:
            self._warn(
                f"the engine of {self.source}, {self._relation.storage}, has no snapshots, so its "
                "writers may have to wait while it is read. InnoDB lets them go on."
            )
        return self._link.stream(self._select + self._condition)

    def await_writers(self, key: Sequence[str]) -> None:
        if self.layout.key and set(self.layout.key) <= set(key or self.layout.names):
            return
        turn = f"SELECT GET_LOCK(CONCAT('setrelay ', LEFT(SHA2(%s, 256), 32)), {LOCK_SECONDS})"
        if self._link.fetch(turn, self._relation.sql) != [(1,)]:
            raise Busy(f"another run is adding to {self.source}", "Run again when it is done.")
        # Only a privileged user can list transactions, but anyone can count uncommitted rows.
        count = f"SELECT COUNT(*) FROM {self._relation.sql}"
        deadline = time.monotonic() + _SECONDS_FOR_WRITERS
        with connect(self._url) as dirty:
            dirty.fetch("SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED")
            coming = dirty.fetch(count)
        while self._link.fetch(count) < coming and time.monotonic() < deadline:
            time.sleep(0.05)

    def look_up(self, items: Sequence[bytes], names: Sequence[str]) -> Iterator[Sequence[Record]]:
        # One query: where case does not count, two could each find the same row.
        query = f"{self._select} WHERE TRUE"
        for field in map(self._relation.fields.__getitem__, names):
            if field.is_comparable and len(items) <= _MOST_TO_SEND:
                cells = self.layout.cells(items, field.name)
                wanted = ",".join({field.comparand(self._link, cell) for cell in cells})
                narrower = f"{query} AND {backquoted(field.name)} IN ({wanted})"
                if len(narrower.encode()) <= self._link.longest_query:
                    query = narrower
        return self._link.stream(query)

    @contextmanager
    def attempt(self, *, keep: bool) -> Iterator[None]:
        self._link.fetch("SAVEPOINT attempt")
        try:
            yield
        except RowRefused:
            # Any other failure ends the transaction, and a deadlock takes the savepoint with it.
            self._link.fetch("ROLLBACK TO attempt")
            raise
        if not keep:
            self._link.fetch("ROLLBACK TO attempt")

    def insert(self, items: Sequence[bytes]) -> None:
        own = self.identity()
        inward = [reference for reference in self.references() if reference.identity == own]
        columns = [(f, self.layout.written(items, f.name)) for f in self._relation.fields.values()]
        room = self._link.longest_query - len(self._insert.encode())
        batch: list[tuple[bytes, str]] = []
        used = 0
        for place in insertion_order(self.layout, items, inward, self._relation.numbered):
            row = (
                f"({','.join(field.literal(self._link, cells[place]) for field, cells in columns)})"
            )
            if (size := len(row.encode()) + 1) > room:
                why = "it is longer than the server's max_allowed_packet"
                raise refusal(self.source, items[place], why)
            if used + size > room or len(batch) == BATCH:
                self._send(batch)
                batch, used = [], 0
            batch.append((items[place], row))
            used += size
        self._send(batch)

    def could_issue(self, items: Sequence[bytes]) -> bool:
        if not (name := self._relation.numbered):
            return False
        [(last,)] = self._link.fetch(f"SELECT MAX({backquoted(name)}) FROM {self._relation.sql}")
        self._last_number = last
        return max(whole_numbers(self.layout.cells(items, name)), default=0) > (last or 0)

    def claim_numbers(self, items: Sequence[bytes]) -> None:
        """Trying the rows has claimed them, since a rollback leaves AUTO_INCREMENT where it is."""
        name, last = self._relation.numbered, self._last_number
        # With a stride, each site keeps to its own numbers.
        if name and last and self._link.fetch("SELECT @@auto_increment_increment") == [(1,)]:
            added = whole_numbers(self.layout.cells(items, name))
            if is_leap(last, added):
                remedy = "Keep sites apart with auto_increment_increment and auto_increment_offset."
                self._warn(leap_warning(self.source, name, last, max(added), remedy))

    def triggers(self) -> list[str]:
        return catalog.triggers(self._link, self._relation)

    def check_parents(self, items: Sequence[bytes]) -> None:
        """It locks each parent that it finds, as the server would."""
        fields = self._relation.fields
        for parent, pairs in catalog.foreign_keys(self._link, self._relation):
            if unknown := [own for own in pairs.values() if own not in fields]:
                why = f"its tables refer to one another, and {unknown[0]} is not among the columns"
                raise refusal(self.source, items[0], why)
            cells = zip(*(self.layout.cells(items, own) for own in pairs.values()), strict=True)
            for wanted, item in dict(zip(cells, items, strict=True)).items():
                same = " AND ".join(
                    f"{backquoted(other)} = {fields[own].comparand(self._link, cell)}"
                    for (other, own), cell in zip(pairs.items(), wanted, strict=True)
                )
                query = f"SELECT 1 FROM {backquoted(*parent)} WHERE {same} LOCK IN SHARE MODE"
                if None not in wanted and not self._link.fetch(query):
                    raise refusal(self.source, item, f"its foreign key is not in {parent[1]}")

    def _send(self, batch: Sequence[tuple[bytes, str]]) -> None:
        """A statement that fails leaves nothing behind, so its halves can tell the row at fault."""
        try:
            self._link.fetch(self._insert + ",".join(row for _, row in batch))
        except pymysql.Error as error:
            if not _is_about_a_row(error):
                raise
            if len(batch) == 1:
                raise refusal(self.source, batch[0][0], _explained(error)[1]) from None
            self._send(batch[: len(batch) // 2])
            self._send(batch[len(batch) // 2 :])


def _is_about_a_row(error: pymysql.Error) -> bool:
    return _explained(error)[0] in _ROW_CODES or (error.sqlstate or "").startswith(_ROW_STATES)


def _explained(error: Exception) -> tuple[int, str]:
    """The server's or the driver's number for an error, and its words."""
    match error.args:
        case (int(code), str(why)):
            return code, why or "the connection is closed"
    return 0, "a name or a text is not UTF-8" if isinstance(error, UnicodeError) else str(error)
