"""What an SQLite file's schema says about a table."""

import re
import sqlite3
from collections.abc import Collection, Mapping, Set
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from party_client.sources.rows import values
from party_client.sources.rows.selection import Selection
from party_client.sources.tables import spelling
from party_client.sources.tables.engine import ForeignKey, Identity, Verb, name_in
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


class SqliteCatalog:
    """The definition of one SQLite table. `sql` is its quoted name."""

    def __init__(
        self, connection: sqlite3.Connection, path: Path, table: str, selection: Selection
    ) -> None:
        self._db, self._path, self._table = connection, path, table
        self.source, self.sql = name_in(str(path), table), f"main.{quoted(table)}"
        described = connection.execute(_COLUMNS, [table]).fetchall()
        if not described:
            tables = sorted(printable(name) for (name,) in connection.execute(_TABLES))
            raise InputError(
                f"there is no table {self.source}",
                f"Check --table. The file has {listing(tables) if tables else 'no tables'}.",
            )
        numbered = self.numbered_column()
        columns = [
            replace(_column(name, declared), fills_itself=bool(has_default) or name == numbered)
            for name, declared, _, hidden, has_default in described
            if not hidden and selection.reads(name)
        ]
        key = [name for name, _, place, *_ in described if place]
        self.layout = Layout(self.source, columns, key)

    def identity(self) -> Identity:
        return _identity(self._path, self._table)

    def references(self) -> list[ForeignKey]:
        return _references(self._db, self._path, self._table)

    def generated_columns(self) -> Mapping[str, Set[str]]:
        return {}

    def hidden_columns(self) -> list[str]:
        return []

    def triggers(self, verbs: Collection[Verb] = ("insert", "update")) -> list[str]:
        query = (
            "SELECT name, lower(sql) FROM sqlite_master "
            "WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE"
        )
        found = self._db.execute(query, [self._table])
        return [name for name, sql in found if any(verb in sql for verb in verbs)]

    def referrers(self, everywhere: bool = False) -> list[ForeignKey]:
        own = self.identity()
        return [
            ForeignKey(name, _identity(self._path, name), f"main.{quoted(name)}", reference.columns)
            for (name,) in self._db.execute(_REFERRERS, [self._table]).fetchall()
            for reference in _references(self._db, self._path, name)
            if reference.identity == own
        ]

    def numbered_column(self) -> str | None:
        """The column that SQLite fills with its greatest value plus one."""
        found = self._db.execute(_ROWID, [self._table]).fetchall()
        return found[0][0] if found else None

    def non_replacing_insert(self) -> tuple[str, str]:
        """The start and the end of an INSERT that cannot delete rows by ON CONFLICT REPLACE.

        OR ABORT would do for all, but it also overrules the OR IGNORE of a trigger's statements.
        """
        definition = "".join(sql for (sql,) in self._db.execute(_DEFINITION, [self._table]))
        if definition.startswith("CREATE TABLE"):
            lenient = re.search(r"\bCONFLICT\b", definition, re.IGNORECASE)
            return "INSERT", "ON CONFLICT DO NOTHING" if lenient else ""
        # A view takes no such ending, and its triggers may write to any table.
        schema = " ".join(sql or "" for (sql,) in self._db.execute("SELECT sql FROM sqlite_master"))
        replaces = re.search(r"\bREPLACE\b(?!\s*\()", schema, re.IGNORECASE)
        return "INSERT OR ABORT" if replaces else "INSERT", ""

    def estimated_rows(self) -> int:
        if not self._db.execute(f"{_TABLES} AND name = ? COLLATE NOCASE", [self._table]).fetchall():
            return 0
        ends = (f"(SELECT {end}(rowid) FROM {self.sql})" for end in ("max", "min"))
        try:
            return int(self._db.execute(f"SELECT {' - '.join(ends)}").fetchall()[0][0] or 0)
        except sqlite3.OperationalError:  # it has no rowid
            return 0


def table_names(connection: sqlite3.Connection) -> list[str]:
    """All tables but virtual ones and their shadow tables, whose names begin with theirs."""
    virtual = connection.execute(f"{_TABLES} AND sql LIKE 'CREATE VIRTUAL%'").fetchall()
    names = (name for (name,) in connection.execute(_TABLES))
    return [n for n in names if not any(n == v or n.startswith(f"{v}_") for (v,) in virtual)]


def _identity(path: Path, table: str) -> Identity:
    # SQLite folds the case of ASCII letters only, and so do bytes.
    name = f"{table.encode().lower().decode()} in {path.resolve()}"
    return Identity(name, name)


def _references(connection: sqlite3.Connection, path: Path, table: str) -> list[ForeignKey]:
    links = connection.execute(_FOREIGN_KEYS, [table]).fetchall()
    return [
        ForeignKey(name, _identity(path, name), f"main.{quoted(name)}", dict(r[2:] for r in rows))
        for (_, name), rows in groupby(links, lambda link: link[:2])
    ]


def _column(name: str, declared: str) -> Column:
    read = next(read for start, read in _READERS if re.match(start, declared))
    if read is not values.plain:
        return Column(name, read, spelling.text_as_it_is)
    return Column(name, read, spelling.float_as_it_is if declared in ("", "BLOB", "ANY") else None)
