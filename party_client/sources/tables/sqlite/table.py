"""Reads and inserts the rows of one SQLite table."""

import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, product

from party_client.sources.rows import Number, values
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import Cells, Coverage, in_batches, refusal
from party_client.sources.tables.id_ranges import is_dense, is_jump, jump_warning, whole_numbers
from party_client.sources.tables.layout import Layout, Record, quoted
from party_client.sources.tables.sqlite.catalog import SqliteCatalog
from party_client.sources.tables.sqlite.statements import SqliteStatements, bound
from party_client.sources.tables.statements import Cell
from setrelay.algebra.items import Items

Scan = Callable[[str, Layout], Iterator[Items]]

_SAMPLE = 16


class SqliteTable:
    """A table or view, opened in an SQLite session."""

    def __init__(
        self,
        connection: sqlite3.Connection,
        catalog: SqliteCatalog,
        selection: Selection,
        scan: Scan | None,
    ) -> None:
        self.catalog, self.layout, self.source = catalog, catalog.layout, catalog.source
        self._connection, self._native_scan = connection, scan
        self._inserted: Sequence[bytes] = ()
        self.jump_warning, self.was_rolled_back = "", False
        self._sql, self._names = catalog.sql, ", ".join(map(quoted, self.layout.names))
        self._select = f"SELECT {self._names} FROM {self._sql} AS own"
        self._selected = f"SELECT {self._names} FROM {self._sql}{selection.condition()}"
        self._all_rows = self._selected

    def check_insertable(self) -> None:
        """Run an empty insert, which fails on a view or a read-only file."""
        self._connection.execute(f"INSERT INTO {self._sql} ({self._names}) {self._select} WHERE 0")

    def copy_to(self, name: str) -> None:
        """Copy the rows to a temporary table, and read them from there from now on."""
        self._connection.execute(f"CREATE TEMP TABLE {name} ({self._names})")
        self._connection.execute(f"INSERT INTO temp.{name} {self._all_rows}")
        self._all_rows = f"SELECT * FROM temp.{name}"

    def forget_copy(self) -> None:
        self._all_rows = self._selected

    def coverage(self) -> Coverage:
        return self.catalog.coverage()

    def statements(self) -> SqliteStatements:
        may_replace = self.catalog.non_replacing_insert() != ("INSERT", "")
        return SqliteStatements(self.catalog, self._connection, may_replace)

    def scan(self) -> Iterator[Sequence[Record]]:
        return self._batches(self._all_rows)

    def items(self) -> Iterator[Items]:
        query = self._all_rows
        sample = self._connection.execute(f"{query} LIMIT {_SAMPLE}").fetchall()
        # The native scan stops at each row that C cannot encode, which is slow if there are many.
        if self._native_scan and self.layout.suits_native_code(sample):
            return self._native_scan(query, self.layout)
        return map(self.layout.batch, self._batches(query))

    def await_writers(self, key: Sequence[str]) -> None:
        """Nothing to do: SQLite has one writer at a time."""

    def look_up(self, items: Sequence[bytes], names: Sequence[str]) -> Iterator[Sequence[Record]]:
        layout = self.layout
        return self._matching(
            {n: (layout.cells(items, n), layout.written(items, n)) for n in names}
        )

    def sample(self, cells: Cells) -> tuple[list[Record], None]:
        """Only by the columns in which each of the values can be stored in just one way."""
        plain = self.layout.read_by(values.plain)
        exact = {n: own for n, own in cells.items() if n in plain and all(map(_is_exact, own))}
        batches = self._matching({name: (own, own) for name, own in exact.items()})
        return list(chain.from_iterable(batches)), None

    def _matching(
        self, wanted: Mapping[str, tuple[Sequence[Cell], Sequence[Cell]]]
    ) -> Iterator[Sequence[Record]]:
        """`wanted` has each column's values as they are compared, and as they were written."""
        if not (names := list(wanted)):
            return self._batches(self._select)
        listed, plain = ", ".join(map(quoted, names)), self.layout.read_by(values.plain)
        choices = [
            ([bound(cell)] for cell in cells) if name in plain else map(_respelled, cells, written)
            for name, (cells, written) in wanted.items()
        ]
        self._connection.execute("DROP TABLE IF EXISTS temp.setrelay_wanted")
        self._connection.execute(f"CREATE TEMP TABLE setrelay_wanted ({listed})")
        self._connection.executemany(
            f"INSERT INTO temp.setrelay_wanted VALUES ({', '.join('?' * len(names))})",
            (row for cells in zip(*choices, strict=True) for row in product(*cells)),
        )
        # With the plus, the table's own affinities apply, and so its indexes can.
        bare = ", ".join(f"+{quoted(name)}" for name in names)
        return self._batches(
            f"{self._select} WHERE ({listed}) IN (SELECT {bare} FROM temp.setrelay_wanted)"
        )

    @contextmanager
    def savepoint(self, *, keep: bool) -> Iterator[None]:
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
        self._inserted, self.jump_warning = items, self._jump_warning(items)
        # A row may come before the one it refers to.
        self._connection.execute("PRAGMA defer_foreign_keys = ON")
        start, end = self.catalog.non_replacing_insert()
        into = (
            f"INTO {self._sql} ({self._names}) VALUES ({', '.join('?' * len(self.layout.names))})"
        )
        columns = [map(bound, self.layout.written(items, name)) for name in self.layout.names]
        for item, record in zip(items, zip(*columns, strict=True), strict=True):
            try:
                if not self._connection.execute(f"{start} {into} {end}", record).rowcount and end:
                    # Repeat it, to get the error that names the constraint.
                    self._connection.execute(f"INSERT OR ABORT {into}", record)
            except (sqlite3.IntegrityError, sqlite3.DataError) as error:
                raise refusal(self.source, item, str(error)) from None

    def ids_may_collide(self, items: Sequence[bytes]) -> bool:
        return False

    def advance_sequences(self, items: Sequence[bytes]) -> None:
        """Nothing to do: SQLite takes the next id from what the table holds."""

    def _batches(self, query: str) -> Iterator[Sequence[Record]]:
        return in_batches(self._connection.execute(query).fetchmany)

    def _jump_warning(self, items: Sequence[bytes]) -> str:
        """A warning, if `items` take the table's own numbering into another range."""
        name = self.catalog.numbered_column()
        if not name or name not in self.layout.names:
            return ""
        newest = f"SELECT {quoted(name)} FROM {self._sql} ORDER BY 1 DESC LIMIT 10"
        ids = [number for (number,) in self._connection.execute(newest)]
        # Ids that are far apart already come from a clock or from chance.
        if not ids or not is_dense(ids):
            return ""
        added = whole_numbers(self.layout.cells(items, name))
        if not is_jump(ids[0], added):
            return ""
        remedy = "Let the application choose ids that differ between sites."
        return jump_warning(self.source, name, ids[0], max(added), remedy)

    def refuse_orphan(self) -> None:
        """Raise for the inserted row that broke a foreign key, which SQLite does not name."""
        inserted = set(self._inserted)
        for reference in self.catalog.references():
            pairs = [(quoted(own), quoted(other)) for other, own in reference.columns.items()]
            filled = " AND ".join(f"own.{own} IS NOT NULL" for own, _ in pairs)
            same = " AND ".join(f"other.{other} = own.{own}" for own, other in pairs)
            query = (
                f"{self._select} WHERE {filled} AND NOT EXISTS "
                f"(SELECT 1 FROM {reference.sql} AS other WHERE {same})"
            )
            for record in self._connection.execute(query):
                if (item := self.layout.items([record])[0]) in inserted:
                    why = f"its foreign key is not in {reference.table}"
                    raise refusal(self.source, item, why)


def _is_exact(cell: str | bytes) -> bool:
    """A large number may stand for a float that is only near it."""
    return not isinstance(cell, Number) or abs(float(cell)) < 2**53


def _respelled(value: str | bytes | None, written: str | bytes | None) -> list[values.Bound]:
    return (
        [*values.spellings(value), bound(value), bound(written)]
        if isinstance(value, str)
        else [value]
    )
