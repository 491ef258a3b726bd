"""The tables, views and triggers of an SQLite file, and what a statement would reach among them."""

import contextlib
import sqlite3
from collections.abc import Iterator
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import NamedTuple

from party_client.sources.tables.engine import Identity, TableEntry
from party_client.sources.tables.layout import quoted
from party_client.sources.tables.sqlite import definitions
from party_client.sources.tables.sqlite.definitions import folded

_OBJECTS = """
SELECT name, CASE WHEN sql LIKE 'CREATE VIRTUAL%' THEN 'virtual' ELSE type END, sql
FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*'
"""
_SHADOWS = "SELECT name FROM pragma_table_list WHERE schema = 'main' AND type = 'shadow'"
_KEY = "SELECT name, pk FROM pragma_table_xinfo(?, 'main')"
_HAS_TABLE_LIST = (3, 37)
# The shadow tables of SQLite's own modules, by the ends of their names.
_SUFFIXES = {
    **dict.fromkeys(["fts3", "fts4"], ("content", "docsize", "segdir", "segments", "stat")),
    "fts5": ("config", "content", "data", "docsize", "idx"),
    **dict.fromkeys(["rtree", "rtree_i32", "geopoly"], ("node", "parent", "rowid")),
    **dict.fromkeys(["fts4aux", "fts3tokenize", "fts5vocab", "dbstat"], ()),
}


class Definition(NamedTuple):
    """One entry of the schema. Its `kind` is table, view or virtual."""

    name: str
    kind: str
    sql: str


class TableAccess(NamedTuple):
    """A read or write that a statement may make, and the trigger or view that makes it."""

    action: int
    table: str
    maker: str | None


class SqliteSchema:
    """The schema as one transaction sees it."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.db, self.path = connection, path
        status = path.stat()
        self._places = str(path.resolve()), f"sqlite file {status.st_dev} {status.st_ino}"
        self._accesses: dict[str, list[TableAccess] | None] = {}
        self._numbers = count()

    @cached_property
    def definitions(self) -> dict[str, Definition]:
        """By folded name."""
        return {folded(row[0]): Definition(*row) for row in self.db.execute(_OBJECTS)}

    def definition(self, table: str) -> Definition:
        """SQLite's own tables, such as sqlite_sequence, get an empty one."""
        return self.definitions.get(folded(table), Definition(table, "table", ""))

    def identity(self, table: str) -> Identity:
        lasting, exact = (f"{folded(table)} in {place}" for place in self._places)
        return Identity(lasting, exact, is_local=True)

    def entries(self) -> list[TableEntry]:
        virtual = [each for each in self.definitions.values() if each.kind == "virtual"]
        shadows, entries = self._shadows(virtual), []
        for name, kind, _ in self.definitions.values():
            if kind == "virtual":
                why = f"it is a virtual table; compare it with --table {name}"
                entries.append(TableEntry(name, why))
            elif kind == "table" and name not in shadows:
                owners = [each for each in virtual if name.startswith(f"{each.name}_")]
                foreign = [o.name for o in owners if definitions.module(o.sql)[0] not in _SUFFIXES]
                why = f"it may be part of the virtual table {', '.join(foreign)}; compare it with "
                skipped = f"{why}--table {name}" if foreign else None
                entries.append(TableEntry(name, skipped, is_later=bool(owners)))
        return entries

    def accesses(self, statement: str) -> list[TableAccess] | None:
        """What a statement may touch, as SQLite tells while compiling it. None if that fails."""
        if statement not in self._accesses:
            self._accesses[statement] = None
            # The first compile connects virtual tables, which prepare statements of their own.
            with contextlib.suppress(sqlite3.OperationalError):
                self._compile(statement)
                with self._recording() as found:
                    self._compile(statement)
                self._accesses[statement] = found
        return self._accesses[statement]

    def beneath(self, table: str) -> list[str]:
        """The tables that a view reads. A table gives itself."""
        if (own := self.definition(table)).kind != "view":
            return [own.name]
        found = self.accesses(f"SELECT * FROM main.{quoted(table)}") or ()
        read = {self.definition(a.table) for a in found if a.action == sqlite3.SQLITE_READ}
        return sorted(each.name for each in read if each.kind != "view")

    def row_key(self, table: str) -> list[str]:
        """SQL for the columns that tell a table's rows apart: its rowid, or else its key."""
        described = self.db.execute(_KEY, [table]).fetchall()
        taken = {folded(name) for name, _ in described}
        for alias in ("rowid", "_rowid_", "oid"):
            if alias not in taken and self.accesses(f"SELECT {alias} FROM main.{quoted(table)}"):
                return [alias]
        return [quoted(name) for name, place in described if place]

    def _shadows(self, virtual: list[Definition]) -> set[str]:
        by_name, contents = set[str](), set[str]()
        for name, _, sql in virtual:
            module, options = definitions.module(sql)
            by_name.update(f"{name}_{suffix}" for suffix in _SUFFIXES.get(module, ()))
            # An index of outside content has no such shadow, though SQLite goes by the name.
            if "content" in options:
                contents.add(f"{name}_content")
        if virtual and sqlite3.sqlite_version_info >= _HAS_TABLE_LIST:
            by_name.update(name for (name,) in self.db.execute(_SHADOWS))
        return by_name - contents

    def _compile(self, statement: str) -> None:
        # The number keeps it out of the driver's cache of compiled statements.
        self.db.execute(f"EXPLAIN {statement} -- {next(self._numbers)}").close()

    @contextlib.contextmanager
    def _recording(self) -> Iterator[list[TableAccess]]:
        found: list[TableAccess] = []

        def note(action: int, table: str | None, *rest: str | None) -> int:
            found.append(TableAccess(action, table or "", rest[-1]))
            return sqlite3.SQLITE_OK

        self.db.set_authorizer(note)
        try:
            yield found
        finally:
            self.db.set_authorizer(None)
