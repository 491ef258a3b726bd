"""Statements in the dialect of MySQL and MariaDB."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from party_client.sources.tables.layout import Record
from party_client.sources.tables.mysql.catalog import MySqlCatalog
from party_client.sources.tables.mysql.connection import NO_ERROR, backquoted
from party_client.sources.tables.mysql.field import Field
from party_client.sources.tables.mysql.write_settings import (
    ValueWriter,
    WriteSettings,
    from_unix_time,
    unix_time,
)
from party_client.sources.tables.statements import Cell, Statements


class MySqlStatements(Statements):
    """Builds the SQL that changes the rows of one MySQL or MariaDB table.

    Its conditions mean the same in any time zone. `on_key_update` is called for each update that
    may change a unique key.
    """

    no_table = " FROM DUAL"
    checks_deferred_keys = False

    def __init__(
        self, catalog: MySqlCatalog, writer: ValueWriter, on_key_update: Callable[[], None]
    ) -> None:
        self._catalog, self._fields, self._db = catalog, catalog.fields, catalog.db
        self._writer, self._on_key_update = writer, on_key_update
        super().__init__(catalog.layout, catalog.sql, (f.fetched for f in self._fields.values()))

    def name(self, column: str) -> str:
        return backquoted(column)

    def literal(self, name: str, cell: Cell) -> str:
        return self._writer.literal(self._fields[name], cell)

    def is_null(self, name: str) -> str:
        """IS NULL would also hold for a zero date, and for the latest AUTO_INCREMENT id."""
        return f"{backquoted(name)} <=> NULL"

    def equals(self, name: str, cell: str | bytes) -> str:
        field, column, literal = self._fields[name], backquoted(name), self.literal(name, cell)
        if field.type == "float":
            return f"{column} = CAST({literal} AS FLOAT)"
        if field.type == "double":
            return f"{_as_fetched(field)} = {literal}"
        if field.type == "timestamp":
            return f"{column} {self._writer.near(field, cell)} AND {self.is_exactly(name, cell)}"
        if field.type == "json" and not self._db.is_mariadb:
            return f"{column} = CAST({literal} AS JSON)"
        if field.is_comparable:
            return f"{column} = {field.comparand(self._db, cell)}"
        return self.is_exactly(name, cell)

    def finds(self, name: str, stored: Any) -> str:
        is_comparable = self._fields[name].is_comparable
        return super().finds(name, stored) if is_comparable else self.is_exactly(name, stored)

    def is_exactly(self, name: str, stored: Any) -> str:
        field = self._fields[name]
        if isinstance(stored, str):
            if field.type == "timestamp" and (seconds := unix_time(stored)):
                return _has_unix_time(name, seconds)
            own = f"CAST(CONVERT({field.expression} USING utf8mb4) AS BINARY)"
            return f"{own} = {self._db.literal(stored)}"
        if isinstance(stored, bytes):
            return f"CAST({backquoted(name)} AS BINARY) = {self._db.literal(stored)}"
        # With no exponent, a number is a decimal.
        return f"{_as_fetched(field)} = {stored!r}" + "e0" * (
            isinstance(stored, float) and "e" not in repr(stored)
        )

    def at_most(self, count: int, condition: str) -> str:
        return f"{condition} LIMIT {count}"

    def fail_if(self, query: str, message: str) -> str:
        """Only a stored program can SIGNAL, but the error for a bad setting quotes its value."""
        quoted = self._db.literal(message.replace(",", ""))
        return f"SET sql_mode = IF(EXISTS ({query}), {quoted}, @@sql_mode)"

    def restated(self, unchanged: Iterable[str]) -> list[str]:
        """The columns that may have ON UPDATE CURRENT_TIMESTAMP."""
        return [name for name in unchanged if self._fields[name].type in ("timestamp", "datetime")]

    def delete(self, stored: Record, conditions: Sequence[str]) -> str:
        self._catalog.foreign_keys.check_all_are_seen(None)
        statement = super().delete(stored, [*conditions, NO_ERROR])
        return self._with_settings(statement, ())

    def delete_copies(self, alike: str, count: int, spared: int, conditions: Sequence[str]) -> str:
        self._catalog.foreign_keys.check_all_are_seen(None)
        statement = super().delete_copies(alike, count, spared, [*conditions, NO_ERROR])
        return self._with_settings(statement, (), self._meets_odd_bytes)

    def update(
        self,
        stored: Record,
        cells: Mapping[str, Cell],
        kept: Iterable[str],
        conditions: Sequence[str],
    ) -> str:
        keys, changed = self._catalog.foreign_keys, self._catalog.changed_by(cells.keys())
        keys.check_all_are_seen(changed)
        if any(map(keys.indexed.get, changed)):
            self._on_key_update()
        statement = super().update(stored, cells, kept, [*conditions, NO_ERROR])
        old = zip(self.layout.names, stored, strict=True)
        row = {name: cell for name, cell in old if name in self._writer.inputs} | dict(cells)
        return self._with_settings(statement, row.items(), self._meets_odd_bytes)

    def insert(self, record: Record, key: Sequence[str]) -> str:
        statement = f"{super().insert(record, key)} AND {NO_ERROR}"
        return self._with_settings(statement, zip(self.layout.names, record, strict=True))

    def insert_anyway(self, record: Record) -> str:
        statement = f"{super().insert_anyway(record)} WHERE {NO_ERROR}"
        return self._with_settings(statement, zip(self.layout.names, record, strict=True))

    def insert_copies(self, alike: str, count: int, held: int) -> str:
        statement = super().insert_copies(f"{alike} AND {NO_ERROR}", count, held)
        has_enum = any(field.type == "enum" for field in self._fields.values())
        # A copied TIMESTAMP passes through local time. The condition says which instant it is.
        instants = [
            (field, from_unix_time(int(match[1])))
            for name, field in self._fields.items()
            if (match := re.search(re.escape(_has_unix_time(name, "")) + r"(\d{1,10})", alike))
        ]
        zone = self._writer.settings(instants, are_copied=True).zone
        return WriteSettings(zone, has_enum or self._meets_odd_bytes).applied(self._db, statement)

    @property
    def _meets_odd_bytes(self) -> bool:
        """Whether a write may scan a byte that does not convert, which fails a strict MariaDB."""
        has_gaps = any(field.may_not_convert for field in self._fields.values())
        return has_gaps and not self.layout.key and self._db.is_mariadb

    def _with_settings(
        self, statement: str, literals: Iterable[tuple[str, Cell]], is_lenient: bool = False
    ) -> str:
        settings = self._writer.settings((self._fields[name], cell) for name, cell in literals)
        settings = settings._replace(is_lenient=is_lenient or settings.is_lenient)
        return settings.applied(self._db, statement)


def _has_unix_time(name: str, seconds: str) -> str:
    return f"UNIX_TIMESTAMP({backquoted(name)}) = {seconds}"


def _as_fetched(field: Field) -> str:
    """A number as it is fetched. DOUBLE(8,2) sends 1.14 for the 1.1400000000000001 it holds."""
    is_rounded = field.type == "double" and field.scale is not None
    return f"CONCAT({field.expression}) + 0e0" if is_rounded else field.expression
