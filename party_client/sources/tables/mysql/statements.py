"""Statements in the dialect of MySQL and MariaDB."""

from collections.abc import Iterable
from typing import Any

from party_client.sources.tables.mysql.catalog import MySqlCatalog
from party_client.sources.tables.mysql.connection import backquoted
from party_client.sources.tables.statements import Cell, Statements


class MySqlStatements(Statements):
    """Builds the SQL that changes the rows of one MySQL or MariaDB table."""

    no_table = " FROM DUAL"
    checks_deferred_keys = False

    def __init__(self, catalog: MySqlCatalog) -> None:
        self._fields, self._db = catalog.fields, catalog.db
        super().__init__(catalog.layout, catalog.sql, (f.fetched for f in self._fields.values()))

    def name(self, column: str) -> str:
        return backquoted(column)

    def literal(self, name: str, cell: Cell) -> str:
        return self._fields[name].literal(self._db, cell)

    def equals(self, name: str, cell: str | bytes) -> str:
        field = self._fields[name]
        if field.type == "float":
            return f"{backquoted(name)} = CAST({self.literal(name, cell)} AS FLOAT)"
        if field.is_comparable or field.type == "double":
            return f"{backquoted(name)} = {field.comparand(self._db, cell)}"
        return self.is_exactly(name, cell)

    def finds(self, name: str, stored: Any) -> str:
        is_comparable = self._fields[name].is_comparable
        return super().finds(name, stored) if is_comparable else self.is_exactly(name, stored)

    def is_exactly(self, name: str, stored: Any) -> str:
        fetched = self._fields[name].fetched
        if isinstance(stored, str):
            if self._fields[name].type == "timestamp":
                stored = stored.removesuffix("+00:00")
            own = f"CAST(CONVERT({fetched} USING utf8mb4) AS BINARY)"
            return f"{own} = {self._db.literal(stored)}"
        if isinstance(stored, bytes):
            return f"CAST({fetched} AS BINARY) = {self._db.literal(stored)}"
        # With no exponent, a number is a decimal.
        return f"{fetched} = {stored!r}" + "e0" * (
            isinstance(stored, float) and "e" not in repr(stored)
        )

    def at_most(self, count: int, condition: str) -> str:
        return f"{condition} LIMIT {count}"

    def fail_if(self, query: str, message: str) -> str:
        """Only a stored program can SIGNAL, but the error for a bad setting quotes its value."""
        return f"SET sql_mode = IF(EXISTS ({query}), {self._db.literal(message)}, @@sql_mode)"

    def restated(self, unchanged: Iterable[str]) -> list[str]:
        """The columns that may have ON UPDATE CURRENT_TIMESTAMP."""
        return [name for name in unchanged if self._fields[name].type in ("timestamp", "datetime")]
