"""What the catalog of MySQL or MariaDB says about a table."""

import re
from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from party_client.sources.rows import Number, values
from party_client.sources.rows.selection import Selection
from party_client.sources.tables import spelling
from party_client.sources.tables.engine import ForeignKey, Identity, Verb
from party_client.sources.tables.layout import Column, Layout
from party_client.sources.tables.mysql.connection import MySqlConnection, backquoted
from setrelay.errors import InputError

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

_TABLES = """
SELECT table_schema, table_name, own.engine, transactions = 'YES' AND savepoints = 'YES'
FROM information_schema.tables AS own
LEFT JOIN information_schema.engines AS known ON known.engine = own.engine
WHERE table_schema = %s AND LOWER(table_name) = LOWER(%s)
"""
_COLUMNS = """
SELECT column_name, LOWER(data_type), character_set_name, collation_name, LOWER(extra),
    COALESCE(column_default, 'NULL') <> 'NULL'
FROM information_schema.columns WHERE table_schema = %s AND table_name = %s
"""
_KEYS = """
SELECT constraint_name, referenced_table_schema, referenced_table_name, referenced_column_name,
    column_name
FROM information_schema.key_column_usage WHERE table_schema = %s AND table_name = %s
ORDER BY constraint_name, ordinal_position
"""
_REFERRERS = """
SELECT constraint_name, table_schema, table_name, referenced_column_name, column_name,
    referenced_table_schema, referenced_table_name
FROM information_schema.key_column_usage
WHERE referenced_table_schema = %s AND referenced_table_name = %s {}
ORDER BY 2, 3, 1, ordinal_position
"""


@dataclass(frozen=True)
class Field:
    """One MySQL column, and how it and its values are written in SQL."""

    name: str
    type: str
    charset: str | None
    collation: str | None

    @property
    def fetched(self) -> str:
        return backquoted(self.name) + _WIDENINGS.get(self.type, "")

    @property
    def is_comparable(self) -> bool:
        """Whether a stored value is sure to equal its literal, which a float or JSON is not."""
        return self.type in _EXACT_NUMBERS or bool(_COMPARABLE.fullmatch(self.type))

    def literal(self, db: MySqlConnection, cell: str | bytes | None) -> str:
        if cell is None:
            return "NULL"
        # Elsewhere a bare number would pick an ENUM's member by its place, or bypass an index.
        if (
            self.type in _EXACT_NUMBERS
            and isinstance(cell, Number)
            and _FIXED_POINT.fullmatch(cell)
        ):
            return cell
        if self.type == "timestamp" and isinstance(cell, str):
            cell = cell.removesuffix("+00:00")
        return db.literal(cell)

    def comparand(self, db: MySqlConnection, cell: str | bytes | None) -> str:
        """A literal in the column's character set. A bare one fails if that cannot hold it."""
        literal = self.literal(db, cell)
        if not self.collation or self.charset in ("utf8mb4", "binary"):
            return literal
        return f"CONVERT({literal} USING {self.charset}) COLLATE {self.collation}"


class MySqlCatalog:
    """The definition of one MySQL table. `numbered` is its AUTO_INCREMENT column.

    `fields` are in the layout's order. A view has no `storage` engine.
    """

    def __init__(
        self, db: MySqlConnection, source: str, database: str, table: str, selection: Selection
    ) -> None:
        prefix, _, rest = table.partition(".")
        if not (found := _named(db, database, table) or (rest and _named(db, prefix, rest))):
            raise InputError(
                f"there is no table {source}", "Check --table: TABLE or DATABASE.TABLE."
            )
        database, table, self.storage, self.has_transactions = found
        self.db, self.source, self.database, self.name = db, source, database, table
        self.sql = sql = backquoted(database, table)
        # This keeps the columns as they are, and fails if the catalog would hide one from the user.
        db.fetch(f"SELECT * FROM {sql} WHERE FALSE")
        self.fields: dict[str, Field] = {}
        self.numbered: str | None = None
        columns = []
        for name, type_, *text, extra, has_default in sorted(_ask(db, _COLUMNS, database, table)):
            if selection.reads(name) and not re.search(r"\bgenerated\b", extra):
                is_json = db.is_mariadb and type_.endswith("text") and _is_json(db, sql, name)
                self.fields[name] = field = Field(name, "json" if is_json else type_, *text)
                self.numbered = name if "auto_increment" in extra else self.numbered
                read = _READERS.get(field.type, values.plain)
                spell = spelling.text_as_it_is if field.type == "json" else None
                fills_itself = bool(has_default) or name == self.numbered
                columns.append(Column(name, read, spell, fills_itself))
        key = [row[-1] for row in _ask(db, _KEYS, database, table) if row[0] == "PRIMARY"]
        self.layout = Layout(source, columns, key)

    def identity(self) -> Identity:
        return _identity(self.db, self.database, self.name)

    def estimated_rows(self) -> int:
        query = (
            "SELECT table_rows FROM information_schema.tables "
            "WHERE table_schema = %s AND table_name = %s"
        )
        found = self.db.fetch(query, self.database, self.name)
        return int(found[0][0] or 0) if found else 0

    def check_insertable(self) -> None:
        if not self.storage:
            raise InputError(
                f"cannot insert into {self.source}: a view hides whether it has transactions",
                "Sync the view's base tables, or use --output.",
            )
        if not self.has_transactions:
            raise InputError(
                f"cannot add to {self.source}: its engine, {self.storage}, has no transactions",
                "Convert it with ALTER TABLE ... ENGINE=InnoDB, or use --output.",
            )
        # This fails with no privilege, and on a read-only server.
        names = ", ".join(map(backquoted, self.fields))
        nulls = ", ".join(["NULL"] * len(self.fields))
        self.db.fetch(f"INSERT INTO {self.sql} ({names}) SELECT {nulls} FROM DUAL WHERE FALSE")

    def generated_columns(self) -> Mapping[str, Set[str]]:
        return {}

    def hidden_columns(self) -> list[str]:
        return []

    def triggers(self, verbs: Collection[Verb] = ("insert", "update")) -> list[str]:
        query = (
            "SELECT trigger_name, LOWER(event_manipulation) FROM information_schema.triggers "
            "WHERE event_object_schema = %s AND event_object_table = %s"
        )
        found = _ask(self.db, query, self.database, self.name)
        return [name for name, verb in found if verb in verbs]

    def references(self) -> list[ForeignKey]:
        found = (row for row in _ask(self.db, _KEYS, self.database, self.name) if row[2])
        return self._foreign_keys(found)

    def referrers(self, everywhere: bool = False) -> list[ForeignKey]:
        """To search the other databases too, MariaDB opens every table on the server."""
        own = (self.database, self.name)
        narrowing, more = ("", ()) if everywhere else ("AND table_schema = %s", own[:1])
        found = _ask(self.db, _REFERRERS.format(narrowing), *own, *more)
        return self._foreign_keys(row for row in found if row[5:] == own)

    def _foreign_keys(self, found: Iterable[Any]) -> list[ForeignKey]:
        keys = []
        for (_, *other), rows in groupby(found, lambda row: row[:3]):
            identity, columns = _identity(self.db, *other), dict(row[3:5] for row in rows)
            keys.append(ForeignKey(other[1], identity, backquoted(*other), columns))
        return keys


def _identity(db: MySqlConnection, database: str, table: str) -> Identity:
    [(host, port, folder)] = _ask(db, "SELECT @@hostname, @@port, @@datadir")
    name = f"mysql {host} {port} {folder} {backquoted(database, table)}"
    return Identity(name, name)


def table_names(db: MySqlConnection, database: str) -> list[str]:
    query = (
        "SELECT table_name FROM information_schema.tables "
        "WHERE table_schema = %s AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED')"
    )
    return [name for (name,) in _ask(db, query, database)]


def _ask(db: MySqlConnection, query: str, *arguments: str) -> list[Any]:
    """Query the catalog, and decode the texts that MySQL gives as bytes."""
    return [
        tuple(cell.decode() if isinstance(cell, bytes) else cell for cell in row)
        for row in db.fetch(query, *arguments)
    ]


def _named(db: MySqlConnection, database: str, table: str) -> Any:
    """The table of this name, or else the only one that differs from it in case alone."""
    alike = [row for row in _ask(db, _TABLES, database, table) if row[1].lower() == table.lower()]
    found = [row for row in alike if row[1] == table] or alike
    return found[0] if len(found) == 1 else None


def _is_json(db: MySqlConnection, table: str, name: str) -> bool:
    """Whether a MariaDB column is JSON, which its catalog hides from most users and in views.

    JSON_ARRAY nests a value of a JSON column, but quotes a value of a text column.
    """
    typed = f"COALESCE((SELECT {backquoted(name)} FROM {table} WHERE FALSE), JSON_ARRAY())"
    return db.fetch(f"SELECT JSON_ARRAY({typed})") == [("[[]]",)]
