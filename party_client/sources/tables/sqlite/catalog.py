"""What an SQLite file's schema says about a table."""

import re
import sqlite3
from collections.abc import Collection, Mapping, Set
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from party_client.sources.rows import values
from party_client.sources.rows.selection import Selection
from party_client.sources.tables import spelling
from party_client.sources.tables.engine import Coverage, ForeignKey, Identity, Verb, name_in
from party_client.sources.tables.layout import Column, Layout, quoted
from party_client.sources.tables.order import ancestry
from party_client.sources.tables.sqlite import definitions
from party_client.sources.tables.sqlite.definitions import folded
from party_client.sources.tables.sqlite.schema import SqliteSchema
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
FROM pragma_table_xinfo(?, 'main') ORDER BY cid
"""
# A foreign key may leave out the parent's columns, or spell them in another case.
_FOREIGN_KEYS = """
SELECT link.id, link."table", parent.name, link."from", on_delete LIKE 'SET %' AND EXISTS (
    SELECT 1 FROM pragma_table_info(?1, 'main') WHERE name = link."from" AND NOT ("notnull" OR pk))
FROM pragma_foreign_key_list(?1, 'main') AS link, pragma_table_xinfo(link."table", 'main') AS parent
WHERE coalesce(parent.name = link."to" COLLATE NOCASE, parent.pk = link.seq + 1) ORDER BY link.id
"""
_REFERRERS = """
SELECT DISTINCT name FROM sqlite_master, pragma_foreign_key_list(name, 'main')
WHERE type = 'table' AND "table" = ? COLLATE NOCASE ORDER BY name
"""
_TRIGGERS = """
SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE
"""
# Any other primary key has an index of its own.
_ROWID = """
SELECT name FROM pragma_table_info(?1, 'main')
WHERE pk AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1, 'main') WHERE origin = 'pk')
"""


class SqliteCatalog:
    """The definition of one SQLite table. `sql` is its quoted name.

    `stored_columns` are those that a row is written with, whatever the selection.
    """

    def __init__(self, schema: SqliteSchema, table: str, selection: Selection) -> None:
        self._schema, self._db, self._selection = schema, schema.db, selection
        self.name, self._kind, self._definition = schema.definition(table)
        self.source, self.sql = name_in(str(schema.path), table), f"main.{quoted(table)}"
        self.is_view = self._kind == "view"
        self._described = described = self._db.execute(_COLUMNS, [table]).fetchall()
        if not described:
            tables = sorted(printable(entry.name) for entry in schema.entries())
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
        key = [name for name, _, place, *_ in sorted(described, key=lambda row: row[2]) if place]
        self.stored_columns = [name for name, _, _, hidden, _ in described if not hidden]
        self.layout = Layout(self.source, columns, key)

    def identity(self) -> Identity:
        return self._schema.identity(self.name)

    def coverage(self) -> Coverage:
        selection, skipped, texts = self._selection, {}, set()
        module, options = self._module()
        # A full-text index takes its commands through these, and stores nothing in them.
        commands = (self.name, "rank") if module.startswith("fts") else ()
        for name, declared, _, hidden, _ in self._described:
            if not selection.reads(name) or selection.name(name) in selection.ignored:
                continue
            if hidden > 1:
                skipped[name] = "it is generated"
            elif hidden and name not in commands:
                skipped[name] = "it is a hidden column of a virtual table"
            elif commands and not hidden and options.get("content") == "":
                skipped[name] = "the full-text index stores no content"
            elif "INT" not in declared and re.search("CHAR|CLOB|TEXT", declared):
                texts.add(name)
        return Coverage(skipped, is_view=self.is_view, text_columns=texts)

    def references(self) -> list[ForeignKey]:
        if base := self._base:
            return [
                replace(
                    key, columns={theirs: base.shown[own] for theirs, own in key.columns.items()}
                )
                for key in base.catalog.references()
                if base.shown.keys() >= set(key.columns.values())
            ]
        return _references(self._schema, self.name)

    def referrers(self, everywhere: bool = False) -> list[ForeignKey]:
        if base := self._base:
            return [
                replace(
                    key, columns={base.shown[own]: theirs for own, theirs in key.columns.items()}
                )
                for key in base.catalog.referrers()
                if base.shown.keys() >= key.columns.keys()
            ]
        own, identify = self.identity(), self._schema.identity
        return [
            replace(reference, table=name, identity=identify(name), sql=f"main.{quoted(name)}")
            for (name,) in self._db.execute(_REFERRERS, [self.name]).fetchall()
            for reference in _references(self._schema, name)
            if reference.identity == own
        ]

    def generated_columns(self) -> Mapping[str, Set[str]]:
        generated = {folded(row[0]): row[0] for row in self._described if row[3] > 1}
        mentions = definitions.mentions(self._definition) if generated else {}
        inputs = {name: own if name in generated else set() for name, own in mentions.items()}
        reached = {name: ancestry(name, inputs) for name in generated if name in inputs}
        return {
            own: {column for column in self.stored_columns if folded(column) in reached[name]}
            for name, own in generated.items()
            if name in reached
        }

    def hidden_columns(self) -> list[str]:
        if not self.is_view:
            return []
        if not (base := self._base):
            tables = self._schema.beneath(self.name)
            return [f"the rows of {table}" for table in tables] or ["its rows"]
        referred = [name for key in base.catalog.referrers() for name in key.columns]
        needed = dict.fromkeys([*base.catalog.stored_columns, *referred])
        return [name for name in needed if name not in base.shown] + base.catalog.hidden_columns()

    def triggers(self, verbs: Collection[Verb] = ("insert", "update")) -> list[str]:
        found = self._db.execute(_TRIGGERS, [self.name]).fetchall()
        own = [name for name, sql in found if definitions.trigger_verb(sql) in verbs]
        return own + (self._base.catalog.triggers(verbs) if self._base else [])

    def row_key(self) -> list[str]:
        return self._schema.row_key(self.name)

    def numbered_column(self) -> str | None:
        """The column that SQLite fills with its greatest value plus one."""
        found = self._db.execute(_ROWID, [self.name]).fetchall()
        return found[0][0] if found else None

    def non_replacing_insert(self) -> tuple[str, str]:
        """The start and the end of an INSERT that cannot delete rows by ON CONFLICT REPLACE.

        OR ABORT would do for all, but it also overrules the OR IGNORE of a trigger's statements.
        """
        if self._definition.startswith("CREATE TABLE"):
            lenient = re.search(r"\bCONFLICT\b", self._definition, re.IGNORECASE)
            return "INSERT", "ON CONFLICT DO NOTHING" if lenient else ""
        # A view takes no such ending, and its triggers may write to any table.
        schema = " ".join(sql or "" for (sql,) in self._db.execute("SELECT sql FROM sqlite_master"))
        replaces = re.search(r"\bREPLACE\b(?!\s*\()", schema, re.IGNORECASE)
        return "INSERT OR ABORT" if replaces else "INSERT", ""

    def estimated_rows(self) -> int:
        if self.is_view:
            return 0
        ends = (f"(SELECT {end}(rowid) FROM {self.sql})" for end in ("max", "min"))
        try:
            return int(self._db.execute(f"SELECT {' - '.join(ends)}").fetchall()[0][0] or 0)
        except sqlite3.OperationalError:  # it has no rowid
            return 0

    @cached_property
    def _base(self) -> "_Base | None":
        if not (found := self.is_view and definitions.projection(self._definition)):
            return None
        table, results = found
        catalog = SqliteCatalog(self._schema, table, Selection())
        names = {folded(row[0]): row[0] for row in catalog._described if row[3] != 1}
        shows = [each for result in results for each in (names if result == "*" else [result])]
        if len(shows) != len(self.stored_columns):
            return None
        pairs = zip(shows, self.stored_columns, strict=True)
        return _Base(catalog, {names[name]: own for name, own in pairs if name and name in names})

    def _module(self) -> tuple[str, dict[str, str]]:
        return definitions.module(self._definition) if self._kind == "virtual" else ("", {})


class _Base(NamedTuple):
    """The table that a view shows row for row, and the view's name for each column `shown`."""

    catalog: SqliteCatalog
    shown: dict[str, str]


def _references(schema: SqliteSchema, table: str) -> list[ForeignKey]:
    links, keys = schema.db.execute(_FOREIGN_KEYS, [table]).fetchall(), []
    for (_, name), group in groupby(links, lambda link: link[:2]):
        rows, sql = list(group), f"main.{quoted(name)}"
        columns, sets = dict(row[2:4] for row in rows), all(row[4] for row in rows)
        keys.append(ForeignKey(name, schema.identity(name), sql, columns, sets))
    return keys


def _column(name: str, declared: str) -> Column:
    read = next(read for start, read in _READERS if re.match(start, declared))
    if read is not values.plain:
        return Column(name, read, spelling.text_as_it_is)
    return Column(name, read, spelling.float_as_it_is if declared in ("", "BLOB", "ANY") else None)
