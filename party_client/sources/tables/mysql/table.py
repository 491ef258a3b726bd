"""Reads and inserts the rows of one MySQL or MariaDB table."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain

import pymysql

from party_client.observer import Warn
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import (
    BATCH,
    MOST_TO_LOOK_UP,
    SECONDS_FOR_WRITERS,
    Cells,
    Coverage,
    ForeignKey,
    RowRefused,
    refusal,
)
from party_client.sources.tables.id_ranges import is_jump, jump_warning, whole_numbers
from party_client.sources.tables.layout import Record
from party_client.sources.tables.mysql.catalog import MySqlCatalog
from party_client.sources.tables.mysql.connection import LOCK_SECONDS, backquoted, connect
from party_client.sources.tables.mysql.errors import explain, is_row_error
from party_client.sources.tables.mysql.statements import MySqlStatements
from party_client.sources.tables.mysql.url import Url
from party_client.sources.tables.mysql.write_settings import (
    SETTINGS_DEPEND_ON,
    ValueWriter,
    WriteSettings,
)
from party_client.sources.tables.order import has_cycle, insertion_order
from party_client.sources.tables.statements import Cell
from party_client.sources.waiting import Busy
from setrelay.algebra.items import Items


class MySqlTable:
    """A table or view, opened in a MySQL or MariaDB session.

    `updates_keys` is whether one of its statements may change a unique key.
    """

    def __init__(self, url: Url, catalog: MySqlCatalog, selection: Selection, warn: Warn) -> None:
        self.catalog, self.layout, self.source = catalog, catalog.layout, catalog.source
        self._url, self._db, self._warn = url, catalog.db, warn
        fetched = ", ".join(field.fetched for field in catalog.fields.values())
        self._select = f"SELECT {fetched} FROM {catalog.sql}"
        self._condition = selection.condition()
        names = ", ".join(map(backquoted, self.layout.names))
        self._insert = f"INSERT INTO {catalog.sql} ({names}) VALUES "
        self._last_number: int | None = None
        self._writer = ValueWriter(self._db, catalog.generator_inputs())
        self.updates_keys = False

    def coverage(self) -> Coverage:
        return self.catalog.coverage()

    def statements(self) -> MySqlStatements:
        return MySqlStatements(self.catalog, self._writer, self._note_key_update)

    def items(self) -> Iterator[Items]:
        return map(self.layout.batch, self.scan())

    def scan(self) -> Iterator[Sequence[Record]]:
        if self.catalog.storage and not self.catalog.has_transactions:
            self._warn(
                f"the engine of {self.source}, {self.catalog.storage}, has no snapshots, so its "
                "writers may have to wait while it is read. InnoDB lets them go on."
            )
        return self._db.stream(self._select + self._condition)

    def await_writers(self, key: Sequence[str]) -> None:
        if self.layout.key and set(self.layout.key) <= set(key or self.layout.names):
            return
        lock = f"SELECT GET_LOCK(CONCAT('setrelay ', LEFT(SHA2(%s, 256), 32)), {LOCK_SECONDS})"
        if self._db.fetch(lock, self.catalog.sql) != [(1,)]:
            raise Busy(f"another run is adding to {self.source}", "Run again when it is done.")
        # Only a privileged user can list transactions, but anyone can count uncommitted rows.
        count = f"SELECT COUNT(*) FROM {self.catalog.sql}"
        deadline = time.monotonic() + SECONDS_FOR_WRITERS
        with connect(self._url) as dirty:
            dirty.fetch("SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED")
            with_uncommitted = dirty.fetch(count)
        while self._db.fetch(count) < with_uncommitted and time.monotonic() < deadline:
            time.sleep(0.05)

    def look_up(self, items: Sequence[bytes], names: Sequence[str]) -> Iterator[Sequence[Record]]:
        names = names if len(items) <= MOST_TO_LOOK_UP else ()
        return self._matching({name: self.layout.cells(items, name) for name in names})

    def sample(self, cells: Cells) -> tuple[list[Record], None]:
        return list(chain.from_iterable(self._matching(cells))), None

    def _matching(self, columns: Mapping[str, Sequence[Cell]]) -> Iterator[Sequence[Record]]:
        # One query: where case does not count, two could each find the same row.
        query = f"{self._select} WHERE TRUE"
        for name, cells in columns.items():
            if (field := self.catalog.fields[name]).is_comparable:
                wanted = ",".join({field.comparand(self._db, cell) for cell in cells})
                narrower = f"{query} AND {backquoted(field.name)} IN ({wanted})"
                if len(narrower.encode()) <= self._db.longest_query:
                    query = narrower
        return self._db.stream(query)

    @contextmanager
    def savepoint(self, *, keep: bool) -> Iterator[None]:
        self._db.fetch("SAVEPOINT attempt")
        try:
            yield
        except RowRefused:
            # Any other failure ends the transaction, and a deadlock takes the savepoint with it.
            self._db.fetch("ROLLBACK TO attempt")
            raise
        if not keep:
            self._db.fetch("ROLLBACK TO attempt")

    def insert(self, items: Sequence[bytes]) -> None:
        if not has_cycle(self.layout, items, self._self_references()):
            self.insert_in_order(items)
            return
        with self._db.without_foreign_keys():
            self.insert_in_order(items)
        self.check_parents(items)

    def insert_in_order(self, items: Sequence[bytes]) -> None:
        """Insert each row after those that it refers to, as far as they form no cycle."""
        self_references = self._self_references()
        columns = [(f, self.layout.written(items, f.name)) for f in self.catalog.fields.values()]
        room = self._db.longest_query - len(self._insert.encode())
        batch: list[tuple[bytes, str]] = []
        used, settings = 0, WriteSettings()
        special = [each for each in columns if each[0].type in SETTINGS_DEPEND_ON]
        for place in insertion_order(self.layout, items, self_references, self.catalog.numbered):
            row = f"({','.join(self._writer.literal(f, cells[place]) for f, cells in columns)})"
            if (size := len(row.encode()) + 1) > room:
                why = "it is longer than the server's max_allowed_packet"
                raise refusal(self.source, items[place], why)
            needed = self._writer.settings((field, cells[place]) for field, cells in special)
            if batch and (used + size > room or len(batch) == BATCH or needed != settings):
                self._send(batch, settings)
                batch, used = [], 0
            batch.append((items[place], row))
            used, settings = used + size, needed
        self._send(batch, settings)

    def ids_may_collide(self, items: Sequence[bytes]) -> bool:
        if not (name := self.catalog.numbered):
            return False
        [(last,)] = self._db.fetch(f"SELECT MAX({backquoted(name)}) FROM {self.catalog.sql}")
        self._last_number = last
        return max(whole_numbers(self.layout.cells(items, name)), default=0) > (last or 0)

    def advance_sequences(self, items: Sequence[bytes]) -> None:
        """Only warn of a jump: the trial insert advanced AUTO_INCREMENT, despite its rollback."""
        name, last = self.catalog.numbered, self._last_number
        # With a stride, each site keeps to its own numbers.
        if name and last and self._db.fetch("SELECT @@auto_increment_increment") == [(1,)]:
            added = whole_numbers(self.layout.cells(items, name))
            if is_jump(last, added):
                remedy = "Keep sites apart with auto_increment_increment and auto_increment_offset."
                self._warn(jump_warning(self.source, name, last, max(added), remedy))

    def check_parents(self, items: Sequence[bytes]) -> None:
        """Check the foreign keys of `items`, and lock each parent row as the server would."""
        fields = self.catalog.fields
        for parent in self.catalog.references():
            pairs = parent.columns
            if unknown := [own for own in pairs.values() if own not in fields]:
                why = f"its rows refer to one another, and {unknown[0]} is not among the columns"
                raise refusal(self.source, items[0], why)
            cells = zip(*(self.layout.cells(items, own) for own in pairs.values()), strict=True)
            for wanted, item in dict(zip(cells, items, strict=True)).items():
                same = " AND ".join(
                    f"{backquoted(other)} = {fields[own].comparand(self._db, cell)}"
                    for (other, own), cell in zip(pairs.items(), wanted, strict=True)
                )
                query = f"SELECT 1 FROM {parent.sql} WHERE {same} LOCK IN SHARE MODE"
                if None not in wanted and not self._db.fetch(query):
                    raise refusal(self.source, item, f"its foreign key is not in {parent.table}")

    def _self_references(self) -> list[ForeignKey]:
        own = self.catalog.identity()
        return [each for each in self.catalog.references() if each.identity == own]

    def _note_key_update(self) -> None:
        self.updates_keys = True

    def _send(self, batch: Sequence[tuple[bytes, str]], settings: WriteSettings) -> None:
        """Insert a batch. A failed statement writes nothing, so bisect to find the bad row."""
        try:
            rows = ",".join(row for _, row in batch)
            self._db.write(settings.applied(self._db, self._insert + rows))
        except pymysql.Error as error:
            if not is_row_error(error):
                raise
            if len(batch) == 1:
                raise refusal(self.source, batch[0][0], explain(error)[1]) from None
            self._send(batch[: len(batch) // 2], settings)
            self._send(batch[len(batch) // 2 :], settings)
