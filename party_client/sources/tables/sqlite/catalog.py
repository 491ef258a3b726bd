"""What an SQLite file's schema says about a table."""

import re
import sqlite3
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from party_client.sources.rows import values
from party_client.sources.rows.selection import Selection
from party_client.sources.tables import spelling
from party_client.sources.tables.engine import Identity, Reference, Referrer
from party_client.sources.tables.layout import Column, Layout, quoted
from setrelay.errors import InputError
from setrelay.text import listing, printable

# By the declared type. The first match counts.
_READERS: list[tuple[str, values.Reader]] = [
    (r"TIMESTAMPTZ|TIMESTAMP\b.*\bWITH TIME ZONE|DATETIMEOFFSET", values.zoned_timestamp),
    (r"TIMESTAMP|DATETIME", values.timestamp),
    (r"DATE\b", values.date),
    (r"TIME(TZ)?\b", values.time),
    (r"UUID\b", values.uuid),
    (r"JSONB?\b", values.loose_document),
    (r"", values.plain),
]
_COLUMNS = """
SELECT name, upper(type), pk, hidden, dflt_value IS NOT NULL
FROM pragma_table_xinfo(?, 'main') ORDER BY pk
"""
_TABLES = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB 'sqlite_*'"
# A foreign key may leave out the parent's columns, or spell them in another case.
_FOREIGN_KEYS = """
SELECT link.id, link."table", parent.name, link."from"
FROM pragma_foreign_key_list(?, 'main') AS link, pragma_table_xinfo(link."table", 'main') AS parent
WHERE coalesce(parent.name = link."to" COLLATE NOCASE, parent.pk = link.seq + 1) ORDER BY link.id
"""
_REFERRERS = """
SELECT DISTINCT name FROM sqlite_master, pragma_foreign_key_list(name, 'main')
WHERE type = 'table' AND "table" = ? COLLATE NOCASE ORDER BY name
"""
_DEFINITION = "SELECT sql FROM sqlite_master WHERE name = ? COLLATE NOCASE AND type <> 'trigger'"
# Any other primary key has an index of its own.
_ROWID = """
SELECT name FROM pragma_table_info(?1, 'main')
WHERE pk AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1, 'main') WHERE origin = 'pk')
"""


def describe(
    connection: sqlite3.Connection, source: str, table: str, selection: Selection
) -> Layout:
    described = connection.execute(_COLUMNS, [table]).fetchall()
    if not described:
        tables = sorted(printable(name) for (name,) in connection.execute(_TABLES))
        raise InputError(
            f"there is no table {source}",
            f"Check --table. The file has {listing(tables) if tables else 'no tables'}.",
        )
    numbered = numbered_column(connection, table)
    columns = [
        replace(_column(name, declared), fills_itself=bool(has_default) or name == numbered)
        for name, declared, _, hidden, has_default in described
        if not hidden and selection.reads(name)
    ]
    return Layout(source, columns, [name for name, _, place, *_ in described if place])


def ordinary_tables(connection: sqlite3.Connection) -> list[str]:
    """A virtual table keeps its rows in others, whose names begin with its own."""
    virtual = connection.execute(f"{_TABLES} AND sql LIKE 'CREATE VIRTUAL%'").fetchall()
    names = (name for (name,) in connection.execute(_TABLES))
    return [n for n in names if not any(n == v or n.startswith(f"{v}_") for (v,) in virtual)]


def triggers(connection: sqlite3.Connection, table: str) -> list[str]:
    query = (
        "SELECT name FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE "
        "AND (sql LIKE '%INSERT%' OR sql LIKE '%UPDATE%')"
    )
    return [name for (name,) in connection.execute(query, [table])]


def identity(path: Path, table: str) -> Identity:
    # SQLite folds the case of ASCII letters only, and so do bytes.
    name = f"{table.encode().lower().decode()} in {path.resolve()}"
    return Identity(name, name)


def references(connection: sqlite3.Connection, path: Path, table: str) -> list[Reference]:
    links = connection.execute(_FOREIGN_KEYS, [table]).fetchall()
    return [
        Reference(parent, identity(path, parent), dict(link[2:] for link in group))
        for (_, parent), group in groupby(links, lambda link: link[:2])
    ]


def referrers(connection: sqlite3.Connection, path: Path, table: str) -> list[Referrer]:
    own = identity(path, table)
    return [
        Referrer(name, identity(path, name), f"main.{quoted(name)}", reference.columns)
        for (name,) in connection.execute(_REFERRERS, [table]).fetchall()
        for reference in references(connection, path, name)
        if reference.identity == own
    ]


def numbered_column(connection: sqlite3.Connection, table: str) -> str | None:
    """The column that SQLite fills with its greatest value plus one."""
    return next((name for (name,) in connection.execute(_ROWID, [table]).fetchall()), None)


def harmless_insert(connection: sqlite3.Connection, table: str) -> tuple[str, str]:
    """The start and the end of an INSERT that cannot delete rows by ON CONFLICT REPLACE.

    OR ABORT would do for all, but it also overrules the OR IGNORE of a trigger's statements.
    """
    definition = "".join(sql for (sql,) in connection.execute(_DEFINITION, [table]))
    if definition.startswith("CREATE TABLE"):
        lenient = re.search(r"\bCONFLICT\b", definition, re.IGNORECASE)
        return "INSERT", "ON CONFLICT DO NOTHING" if lenient else ""
    # A view takes no such ending, and its triggers may write to any table.
    schema = " ".join(sql or "" for (sql,) in connection.execute("SELECT sql FROM sqlite_master"))
    replaces = re.search(r"\bREPLACE\b(?!\s*\()", schema, re.IGNORECASE)
    return "INSERT OR ABORT" if replaces else "INSERT", ""


def _column(name: str, declared: str) -> Column:
    read = next(read for start, read in _READERS if re.match(start, declared))
    if read is not values.plain:
        return Column(name, read, spelling.text_as_it_is)
    return Column(name, read, spelling.float_as_it_is if declared in ("", "BLOB", "ANY") else None)


def estimated_rows(connection: sqlite3.Connection, table: str) -> int:
    if not connection.execute(f"{_TABLES} AND name = ? COLLATE NOCASE", [table]).fetchall():
        return 0
    ends = (f"(SELECT {end}(rowid) FROM main.{quoted(table)})" for end in ("max", "min"))
    try:
        return int(connection.execute(f"SELECT {' - '.join(ends)}").fetchall()[0][0] or 0)
    except sqlite3.OperationalError:  # it has no rowid
        return 0
