"""Statements in SQLite's dialect."""

import math
import re
import sqlite3
from typing import Any

from party_client.sources.rows import Number, values
from party_client.sources.tables.layout import quoted
from party_client.sources.tables.sqlite.catalog import SqliteCatalog
from party_client.sources.tables.statements import Cell, Statements, joined
from setrelay.errors import Refused

_INTEGER = re.compile(r"-?\d{1,19}")
# The shell drops some of these, and a terminal that shows the script would obey others.
_CONTROL = re.compile(r"([\x00-\x08\x0b-\x1f\x7f-\x9f])")


class SqliteStatements(Statements):
    """Builds the SQL that changes the rows of one SQLite table."""

    lock = patient_lock = ""

    def __init__(
        self, catalog: SqliteCatalog, connection: sqlite3.Connection, may_replace: bool
    ) -> None:
        super().__init__(catalog.layout, catalog.sql, map(quoted, catalog.layout.names))
        self._catalog, self._connection = catalog, connection
        if may_replace:
            self.update_verb, self.insert_verb = "UPDATE OR ABORT", "INSERT OR ABORT"

    def literal(self, name: str, cell: Cell) -> str:
        return self._literal(bound(cell))

    def equals(self, name: str, cell: str | bytes) -> str:
        return f"{quoted(name)} = {self.literal(name, cell)}"

    def is_exactly(self, name: str, stored: Any) -> str:
        return f"{quoted(name)} = {self._literal(stored)}" + " COLLATE BINARY" * (
            type(stored) is str
        )

    def at_most(self, count: int, condition: str) -> str:
        if not (key := ", ".join(self._catalog.row_key())):
            raise Refused(
                f"only some copies of a row are to go from {self._catalog.source}, whose columns "
                "rowid, oid and _rowid_ hide the one thing that tells copies apart",
                "Nothing was written. Rename one of those columns, or give --duplicates ignore.",
            )
        return f"({key}) IN (SELECT {key} FROM {self.table} WHERE {condition} LIMIT {count})"

    def fail_if(self, query: str, message: str) -> str:
        """Only a trigger can RAISE, but the error for a bad JSON path quotes it."""
        path = f"SELECT {_text(message)} AS path WHERE EXISTS ({query})"
        return f"SELECT json_extract('0', path) FROM ({path})"

    def _literal(self, value: values.Bound) -> str:
        if isinstance(value, str):
            return _text(value)
        if isinstance(value, bytes):
            return f"X'{value.hex()}'"
        if isinstance(value, float):
            return self._real(value)
        return "NULL" if value is None else str(value)

    def _real(self, value: float) -> str:
        if not math.isfinite(value):
            return "NULL" if math.isnan(value) else "-9e999" if value < 0 else "9e999"
        if self._connection.execute(f"SELECT {value!r} = ?", [value]).fetchall() == [(1,)]:
            return repr(value)
        # SQLite does not round every decimal rightly, but scales by powers of two exactly.
        fraction, exponent = math.frexp(value)
        steps, rest = divmod(abs(exponent - 53), 62)
        operator = " * " if exponent > 53 else " / "
        factors = [f"CAST({int(fraction * 2**53)} AS REAL)", str(2**rest), *[str(2**62)] * steps]
        return f"({operator.join(factors)})"


def _text(value: str) -> str:
    pieces = [
        "'" + piece.replace("'", "''") + "'" if place % 2 == 0 else f"char({ord(piece)})"
        for place, piece in enumerate(_CONTROL.split(value))
    ]
    return pieces[0] if len(pieces) == 1 else f"({joined('||', pieces)})"


def bound(value: Cell) -> values.Bound:
    if not isinstance(value, Number):
        return value
    if _INTEGER.fullmatch(value) and -(2**63) <= int(value) < 2**63:
        return int(value)
    return float(value)
