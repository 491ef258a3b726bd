"""Statements in PostgreSQL's dialect."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from party_client.sources.tables.layout import quoted
from party_client.sources.tables.postgres.catalog import PostgresCatalog
from party_client.sources.tables.statements import Cell, Statements

_ESCAPED = re.compile(r"[\\\x00-\x1f\x7f-\x9f]")


class PostgresStatements(Statements):
    """Builds the SQL that changes the rows of one PostgreSQL table."""

    insert_clause = " OVERRIDING SYSTEM VALUE"

    def __init__(
        self, catalog: PostgresCatalog, advance: Callable[[Sequence[bytes]], list[str]]
    ) -> None:
        layout = catalog.layout
        super().__init__(layout, "ONLY " * bool(catalog.inheritors) + catalog.sql, catalog.fetched)
        self._fetched = dict(zip(layout.names, catalog.fetched, strict=True))
        self._types = dict(zip(layout.names, catalog.types, strict=True))
        # Only a key's type is sure to have an equality.
        self._by_text = {name for name in layout.names if self._types[name] == "json"}
        self._by_text |= set(catalog.as_text) - set(layout.key)
        self._advance_sequences = advance

    def literal(self, name: str, cell: Cell) -> str:
        return f"{'NULL' if cell is None else text(cell)}::{self._types[name]}"

    def equals(self, name: str, cell: str | bytes) -> str:
        cast = "::text" * (name in self._by_text)
        return f"{quoted(name)}{cast} = {self.literal(name, cell)}{cast}"

    def is_exactly(self, name: str, stored: Any) -> str:
        if isinstance(stored, str):
            is_text = self._fetched[name].endswith("::text")
            return f"{self._fetched[name]} = {text(stored)}" + ' COLLATE "C"' * is_text
        return (
            f"{self._fetched[name]} = {text(stored if isinstance(stored, bytes) else repr(stored))}"
        )

    def at_most(self, count: int, condition: str) -> str:
        chosen = f"SELECT tableoid, ctid FROM {self.table} WHERE {condition} LIMIT {count}"
        return f"(tableoid, ctid) IN ({chosen})"

    def fail_if(self, query: str, message: str) -> str:
        failure = f"RAISE EXCEPTION USING MESSAGE = {text(message)}"
        return "DO " + text(f"BEGIN IF EXISTS ({query}) THEN {failure}; END IF; END")

    def after_inserts(self, items: Sequence[bytes]) -> list[str]:
        return self._advance_sequences(items)


def text(value: str | bytes) -> str:
    """A string literal that means the same whatever standard_conforming_strings is."""
    plain = f"\\x{value.hex()}" if isinstance(value, bytes) else value
    escaped = _ESCAPED.sub(lambda m: "\\\\" if m[0] == "\\" else f"\\u{ord(m[0]):04x}", plain)
    return "E" * (escaped != plain) + "'" + escaped.replace("'", "''") + "'"
