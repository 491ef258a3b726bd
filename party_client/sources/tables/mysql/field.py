"""One column of a MySQL or MariaDB table: how it is fetched, and how its values are written."""

import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from party_client.sources.rows import Number, values
from party_client.sources.tables import spelling
from party_client.sources.tables.layout import Column
from party_client.sources.tables.mysql import charsets
from party_client.sources.tables.mysql.connection import MySqlConnection, backquoted
from party_client.sources.tables.mysql.json_literal import json_literal
from party_client.sources.tables.statements import Cell

_READERS: dict[str, values.Reader] = {
    "decimal": values.decimal,
    "float": values.single,
    "datetime": values.timestamp,
    "timestamp": values.zoned_timestamp,
    "time": values.duration,
    # MariaDB takes some texts for JSON that are not.
    "json": values.loose_document,
}
# As they are, a FLOAT would come with six digits, and a BIT as bytes.
_WIDENINGS = {"float": " + 0e0", "bit": " + 0"}
_EXACT_NUMBERS = {"tinyint", "smallint", "mediumint", "int", "bigint", "decimal", "bit", "year"}
_COMPARABLE = re.compile(r".*(char|binary|text|blob)|date|time|datetime|timestamp|enum|uuid|inet.")
_FIXED_POINT = re.compile(r"-?\d{1,65}(\.\d{1,38})?")
_GREATEST_FLOAT = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Field:
    """One MySQL column. `precision` and `scale` are the 8 and the 2 of DOUBLE(8,2)."""

    name: str
    type: str
    charset: str | None
    collation: str | None
    precision: int | None
    scale: int | None

    @property
    def may_not_convert(self) -> bool:
        """Whether it can hold a byte that has no character in Unicode."""
        return charsets.has_gaps(self.charset)

    @property
    def expression(self) -> str:
        """The SQL for the value that is compared."""
        if self.may_not_convert:
            return charsets.text_or_hex(backquoted(self.name))
        return backquoted(self.name) + _WIDENINGS.get(self.type, "")

    @property
    def fetched(self) -> str:
        """`expression` in a select list."""
        if self.may_not_convert:
            return f"{self.expression} AS {backquoted(charsets.ALIAS + self.name)}"
        return self.expression

    @property
    def is_text(self) -> bool:
        return self.type.endswith(("char", "text")) or self.type in ("enum", "set")

    @property
    def is_comparable(self) -> bool:
        """Whether a stored value is sure to equal its literal, which a float or JSON is not."""
        return self.type in _EXACT_NUMBERS or bool(_COMPARABLE.fullmatch(self.type))

    def column(self, fills_itself: bool) -> Column:
        spell = spelling.text_as_it_is if self.type == "json" else None
        return Column(self.name, _READERS.get(self.type, values.plain), spell, fills_itself)

    def literal(self, db: MySqlConnection, cell: Cell) -> str:
        """A value for a statement that runs in UTC."""
        if cell is None:
            return "NULL"
        if isinstance(cell, Number):
            # Elsewhere a bare number would pick an ENUM's member by its place, or bypass an index.
            if self.type in _EXACT_NUMBERS and _FIXED_POINT.fullmatch(cell):
                return cell
            # The shortest decimal for the greatest FLOAT is greater than it, and out of range.
            if self.type == "float" and cell.lstrip("-") == values.single(_GREATEST_FLOAT):
                return "-" * cell.startswith("-") + repr(_GREATEST_FLOAT)
        if isinstance(cell, str):
            if self.type == "timestamp":
                return db.literal(cell.removesuffix("+00:00"))
            if self.type == "json" and not db.is_mariadb:
                return json_literal(db, cell)
        return db.literal(cell)

    def comparand(self, db: MySqlConnection, cell: Cell) -> str:
        """A literal in the column's character set. A bare one fails if that cannot hold it."""
        literal = self.literal(db, cell)
        if not self.collation or self.charset in ("utf8mb4", "binary"):
            return literal
        if isinstance(cell, str):
            # Between ORs, MariaDB would keep only one of the texts that the session's collation
            # takes for equal, such as a and ä, although the column's tells them apart.
            literal = f"CONVERT(_binary {literal} USING utf8mb4)"
        return f"CONVERT({literal} USING {self.charset}) COLLATE {self.collation}"

    def fails_strict_mode(self, cell: Cell) -> bool:
        """Whether the column can hold this value, although strict mode refuses to store it."""
        if self.type == "float" and self.precision and self.scale and isinstance(cell, Number):
            # FLOAT(8,2) rounds 999999.99 up to a million, which is out of its range.
            return Decimal(cell).copy_abs() == Decimal(10) ** (self.precision - self.scale)
        return self.type == "enum" and cell == ""
