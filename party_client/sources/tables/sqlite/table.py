"""One table in a session of SQLite."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path

from party_client.observer import Warn
from party_client.sources.rows import values
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import (
    Identity,
    Reference,
    Referrer,
    in_batches,
    name_in,
    refusal,
)
from party_client.sources.tables.layout import Layout, Record, quoted
from party_client.sources.tables.numbering import is_dense, is_leap, leap_warning, whole_numbers
from party_client.sources.tables.sqlite import catalog
from party_client.sources.tables.sqlite.statements import SqliteStatements, bound
from setrelay.algebra.items import Items

_SAMPLE = 16


class SqliteTable:
    def __init__(
        self,
        connection: sqlite3.Connection,
        path: Path,
        table: str,
        selection: Selection,
        warn: Warn,
        step: Callable[[str, Layout], Iterator[Items]] | None,
    ) -> None:
        self._connection, self._path, self._table = connection, path, table
        self.source, self._warn, self._step = name_in(str(path), table), warn, step
        self._inserted: Sequence[bytes] = ()
        self.leap, self.was_rolled_back = "", False
        self.layout = catalog.describe(connection, self.source, table, selection)
        self._sql, self._names = f"main.{quoted(table)}", ", ".join(map(quoted, self.layout.names))
        self._select = f"SELECT {self._names} FROM {self._sql} AS own"
        self._selected = f"SELECT {self._names} FROM {self._sql}{selection.condition()}"
        self._all_rows = self._selected

    def check_insertable(self) -> None:
        """This fails on a view or a read-only file."""
        self._connection.execute(f"INSERT INTO {self._sql} ({self._names}) {self._select} WHERE 0")

    def copy_to(self, name: str) -> None:
        """From now on, its rows are read from this temporary table."""
        self._connection.execute(f"CREATE TEMP TABLE {name} ({self._names})")
        self._connection.execute(f"INSERT INTO temp.{name} {self._all_rows}")
        self._all_rows = f"SELECT * FROM temp.{name}"

    def forget_copy(self) -> None:
        self._all_rows = self._selected

    def triggers(self) -> list[str]:
        return catalog.triggers(self._connection, self._table)

    def identity(self) -> Identity:
        return catalog.identity(self._path, self._table)

    def references(self) -> list[Reference]:
        return catalog.references(self._connection, self._path, self._table)

    def referrers(self, everywhere: bool = False) -> list[Referrer]:
        return catalog.referrers(self._connection, self._path, self._table)

    def statements(self) -> SqliteStatements:
        may_replace = catalog.harmless_insert(self._connection, self._table) != ("INSERT", "")
        return SqliteStatements(self.layout, self._sql, self._connection, may_replace)

    def estimated_rows(self) -> int:
        return catalog.estimated_rows(self._connection, self._table)

    def scan(self) -> Iterator[Sequence[Record]]:
        return self._batches(self._all_rows)

    def items(self) -> Iterator[Items]:
        query = self._all_rows
        sample = self._connection.execute(f"{query} LIMIT {_SAMPLE}").fetchall()
        # Stepping stops at each row that the C declines, which is slow if it declines many.
        if self._step and self.layout.suits_the_c(sample):
            return self._step(query, self.layout)
        return map(self.layout.batch, self._batches(query))

    def await_writers(self, key: Sequence[str]) -> None:
        """There are none: SQLite has one writer at a time."""

    def look_up(self, items: Sequence[bytes], names: Sequence[str]) -> Iterator[Sequence[Record]]:
        if not names:
            return self._batches(self._select)
        listed, plain = ", ".join(map(quoted, names)), self.layout.read_by(values.plain)
        choices = [
            ([bound(cell)] for cell in self.layout.cells(items, name))
            if name in plain
            else map(_respelled, self.layout.cells(items, name), self.layout.written(items, name))
            for name in names
        ]
        self._connection.execute("DROP TABLE IF EXISTS temp.setrelay_wanted")
        self._connection.execute(f"CREATE TEMP TABLE setrelay_wanted ({listed})")
        self._connection.executemany(
            f"INSERT INTO temp.setrelay_wanted VALUES ({', '.join('?' * len(names))})",
            (wanted for cells in zip(*choices, strict=True) for wanted in product(*cells)),
        )
        # With the plus, the table's own affinities apply, and so its indexes can.
        bare = ", ".join(f"+{quoted(name)}" for name in names)
        return self._batches(
            f"{self._select} WHERE ({listed}) IN (SELECT {bare} FROM temp.setrelay_wanted)"
        )

    @contextmanager
    def attempt(self, *, keep: bool) -> Iterator[None]:
        self._connection.execute("SAVEPOINT attempt")
        kept = False
        try:
            yield
            kept = keep
        finally:
            if not self._connection.in_transaction:
                # A trigger's RAISE(ROLLBACK) has ended it, and with it all that came before.
                self.was_rolled_back = True
                self._connection.execute("BEGIN IMMEDIATE")
            elif not kept:
                self._connection.execute("ROLLBACK TO attempt")

    def insert(self, items: Sequence[bytes]) -> None:
        self._inserted, self.leap = items, self._leap_in(items)
        # A row may come before the one it refers to.
        self._connection.execute("PRAGMA defer_foreign_keys = ON")
        start, end = catalog.harmless_insert(self._connection, self._table)
        into = (
            f"INTO {self._sql} ({self._names}) VALUES ({', '.join('?' * len(self.layout.names))})"
        )
        columns = [map(bound, self.layout.written(items, name)) for name in self.layout.names]
        for item, record in zip(items, zip(*columns, strict=True), strict=True):
            try:
                if not self._connection.execute(f"{start} {into} {end}", record).rowcount and end:
                    # To hear which constraint stood in the way.
                    self._connection.execute(f"INSERT OR ABORT {into}", record)
            except (sqlite3.IntegrityError, sqlite3.DataError) as error:
                raise refusal(self.source, item, str(error)) from None

    def could_issue(self, items: Sequence[bytes]) -> bool:
        return False

    def claim_numbers(self, items: Sequence[bytes]) -> None:
        """SQLite numbers a row from what the table holds, so the commit claims them."""

    def _batches(self, query: str) -> Iterator[Sequence[Record]]:
        return in_batches(self._connection.execute(query).fetchmany)

    def _leap_in(self, items: Sequence[bytes]) -> str:
        """A warning, if `items` take the table's own numbering into another range."""
        name = catalog.numbered_column(self._connection, self._table)
        if not name or name not in self.layout.names:
            return ""
        newest = f"SELECT {quoted(name)} FROM {self._sql} ORDER BY 1 DESC LIMIT 10"
        ids = [number for (number,) in self._connection.execute(newest)]
        # Ids that are far apart already come from a clock or from chance.
        if not ids or not is_dense(ids):
            return ""
        added = whole_numbers(self.layout.cells(items, name))
        if not is_leap(ids[0], added):
            return ""
        remedy = "Let the application choose ids that differ between sites."
        return leap_warning(self.source, name, ids[0], max(added), remedy)

    def refuse_orphan(self) -> None:
        """SQLite does not say which row broke a deferred foreign key."""
        inserted = set(self._inserted)
        for reference in self.references():
            pairs = [(quoted(own), quoted(other)) for other, own in reference.columns.items()]
            filled = " AND ".join(f"own.{own} IS NOT NULL" for own, _ in pairs)
            same = " AND ".join(f"other.{other} = own.{own}" for own, other in pairs)
            query = (
                f"{self._select} WHERE {filled} AND NOT EXISTS "
                f"(SELECT 1 FROM main.{quoted(reference.parent)} AS other WHERE {same})"
            )
            for record in self._connection.execute(query):
                if (item := self.layout.items([record])[0]) in inserted:
                    why = f"its foreign key is not in {reference.parent}"
                    raise refusal(self.source, item, why)


def _respelled(value: str | bytes | None, written: str | bytes | None) -> list[values.Bound]:
    return (
        [*values.spellings(value), bound(value), bound(written)]
        if isinstance(value, str)
        else [value]
    )
