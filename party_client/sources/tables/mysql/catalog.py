"""What the catalog of MySQL or MariaDB says about a table."""

import re
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Self

from party_client.sources.rows import Number, values
from party_client.sources.rows.selection import Selection
from party_client.sources.tables import spelling
from party_client.sources.tables.engine import Identity, Reference, Referrer
from party_client.sources.tables.layout import Column, Layout
from party_client.sources.tables.mysql.connection import Link, backquoted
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
SELECT table_schema, table_name, constraint_name, referenced_column_name, column_name,
    referenced_table_schema, referenced_table_name
FROM information_schema.key_column_usage
WHERE referenced_table_schema = %s AND referenced_table_name = %s {}
ORDER BY 1, 2, 3, ordinal_position
"""


@dataclass(frozen=True)
class Field:
    """How a column and its values are written in SQL."""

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

    def literal(self, link: Link, cell: str | bytes | None) -> str:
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
        return link.literal(cell)

    def comparand(self, link: Link, cell: str | bytes | None) -> str:
        """A bare text is an error beside a column whose character set cannot hold it."""
        literal = self.literal(link, cell)
        if not self.collation or self.charset in ("utf8mb4", "binary"):
            return literal
        return f"CONVERT({literal} USING {self.charset}) COLLATE {self.collation}"


@dataclass(frozen=True)
class Relation:
    """`fields` are in the layout's order. A view has no `storage` engine.

    `numbered` is the AUTO_INCREMENT column.
    """

    database: str
    name: str
    storage: str | None
    has_transactions: bool
    layout: Layout
    fields: dict[str, Field]
    numbered: str | None

    @property
    def sql(self) -> str:
        return backquoted(self.database, self.name)

    @classmethod
    def find(cls, link: Link, source: str, database: str, table: str, selection: Selection) -> Self:
        if not (found := _named(link, database, table) or _qualified(link, table)):
            raise InputError(
                f"there is no table {source}", "Check --table: TABLE or DATABASE.TABLE."
            )
        database, table, storage, has_transactions = found
        sql = backquoted(database, table)
        # This keeps the columns as they are, and fails if the catalog would hide one from the user.
        link.fetch(f"SELECT * FROM {sql} WHERE FALSE")
        fields, numbered, filled = {}, None, set()
        for name, type_, *text, extra, has_default in sorted(_ask(link, _COLUMNS, database, table)):
            if selection.reads(name) and not re.search(r"\bgenerated\b", extra):
                filled |= {name} if has_default or "auto_increment" in extra else set()
                is_json = link.is_mariadb and type_.endswith("text") and _is_json(link, sql, name)
                fields[name] = Field(name, "json" if is_json else type_, *text)
                numbered = name if "auto_increment" in extra else numbered
        key = [row[-1] for row in _ask(link, _KEYS, database, table) if row[0] == "PRIMARY"]
        layout = Layout(
            source, (_column(each, each.name in filled) for each in fields.values()), key
        )
        return cls(database, table, storage, bool(has_transactions), layout, fields, numbered)


def check_insertable(link: Link, relation: Relation, source: str) -> None:
    if not relation.storage:
        raise InputError(
            f"cannot insert into {source}: a view hides whether its tables have transactions",
            "Sync the tables beneath it, or use --output.",
        )
    if not relation.has_transactions:
        raise InputError(
            f"cannot add to {source}: its engine, {relation.storage}, has no transactions",
            "Convert it with ALTER TABLE ... ENGINE=InnoDB, or use --output.",
        )
    # This fails with no privilege, and on a read-only server.
    names = ", ".join(map(backquoted, relation.fields))
    nulls = ", ".join(["NULL"] * len(relation.fields))
    link.fetch(f"INSERT INTO {relation.sql} ({names}) SELECT {nulls} FROM DUAL WHERE FALSE")


def identity(link: Link, database: str, table: str) -> Identity:
    [(host, port, folder)] = _ask(link, "SELECT @@hostname, @@port, @@datadir")
    name = f"mysql {host} {port} {folder} {backquoted(database, table)}"
    return Identity(name, name)


def base_tables(link: Link, database: str) -> list[str]:
    query = (
        "SELECT table_name FROM information_schema.tables "
        "WHERE table_schema = %s AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED')"
    )
    return [name for (name,) in _ask(link, query, database)]


def triggers(link: Link, relation: Relation) -> list[str]:
    query = (
        "SELECT trigger_name FROM information_schema.triggers WHERE event_manipulation <> 'DELETE' "
        "AND event_object_schema = %s AND event_object_table = %s"
    )
    return [name for (name,) in _ask(link, query, relation.database, relation.name)]


def foreign_keys(link: Link, relation: Relation) -> list[tuple[tuple[str, str], dict[str, str]]]:
    """Each parent's database and name, and the child's column for each of the parent's."""
    keys = (row for row in _ask(link, _KEYS, relation.database, relation.name) if row[2])
    return [
        (parent[1:], dict(row[3:] for row in group))
        for parent, group in groupby(keys, lambda row: row[:3])
    ]


def references(link: Link, relation: Relation) -> list[Reference]:
    return [
        Reference(parent[1], identity(link, *parent), columns)
        for parent, columns in foreign_keys(link, relation)
    ]


def referrers(link: Link, relation: Relation, everywhere: bool) -> list[Referrer]:
    """To search the other databases too, MariaDB opens every table on the server."""
    own = (relation.database, relation.name)
    narrowing, more = ("", ()) if everywhere else ("AND table_schema = %s", own[:1])
    keys = (row for row in _ask(link, _REFERRERS.format(narrowing), *own, *more) if row[5:] == own)
    return [
        Referrer(key[1], identity(link, *key[:2]), backquoted(*key[:2]), dict(r[3:5] for r in rows))
        for key, rows in groupby(keys, lambda row: row[:3])
    ]


def _ask(link: Link, query: str, *arguments: str) -> list[Any]:
    """MySQL gives some of its catalog's texts as bytes."""
    return [
        tuple(cell.decode() if isinstance(cell, bytes) else cell for cell in row)
        for row in link.fetch(query, *arguments)
    ]


def _named(link: Link, database: str, table: str) -> Any:
    """The table of this name, or else the only one that differs from it in case alone."""
    alike = [row for row in _ask(link, _TABLES, database, table) if row[1].lower() == table.lower()]
    found = [row for row in alike if row[1] == table] or alike
    return found[0] if len(found) == 1 else None


def _qualified(link: Link, table: str) -> Any:
    database, _, name = table.partition(".")
    return _named(link, database, name) if database and name else None


def _is_json(link: Link, table: str, name: str) -> bool:
    """MariaDB's JSON is text with a check, which the catalog hides from most users and in views.

    But a value that has the column's type is nested in a document, where a text is quoted.
    """
    typed = f"COALESCE((SELECT {backquoted(name)} FROM {table} WHERE FALSE), JSON_ARRAY())"
    return link.fetch(f"SELECT JSON_ARRAY({typed})") == [("[[]]",)]


def _column(field: Field, fills_itself: bool) -> Column:
    spell = spelling.text_as_it_is if field.type == "json" else None
    return Column(field.name, _READERS.get(field.type, values.plain), spell, fills_itself)
