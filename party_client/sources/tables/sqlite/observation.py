"""Counts the rows that a block of statements writes in each table of an SQLite file."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from party_client.sources.tables.engine import Identity, SideEffect, Verb
from party_client.sources.tables.layout import quoted
from party_client.sources.tables.sqlite.catalog import SqliteCatalog
from party_client.sources.tables.sqlite.schema import SqliteSchema, TableAccess

TableWrite = tuple[str, Verb]

_VERBS: dict[int, Verb] = {
    sqlite3.SQLITE_INSERT: "insert",
    sqlite3.SQLITE_UPDATE: "update",
    sqlite3.SQLITE_DELETE: "delete",
}


class Observation:
    """Measures one block against the `planned` numbers of rows, for every table of the run.

    `total_changes` counts all writes. Where a statement may reach further than its own table,
    temporary triggers tell where they went.
    """

    def __init__(
        self, schema: SqliteSchema, planned: Mapping[SqliteCatalog, Mapping[Verb, int]]
    ) -> None:
        self._schema, self._db, self._planned = schema, schema.db, planned
        self._allowed, self._counts = Counter[TableWrite](), Counter[TableWrite]()
        self._triggers = defaultdict[TableWrite, set[str]](set)
        self._rows = defaultdict[TableWrite, set[object]](set)
        self._is_direct = True
        for catalog, counts in planned.items():
            for verb, count in counts.items():
                self._expect(catalog, verb, count)

    @contextmanager
    def measuring(self) -> Iterator[list[SideEffect]]:
        effects: list[SideEffect] = []
        virtual = [t for t in self._triggers if self._schema.definition(t[0]).kind == "virtual"]
        counted = [] if self._is_direct else [t for t in self._triggers if t not in virtual]
        with self._counting(counted):
            before = self._db.total_changes
            yield effects
            total = self._db.total_changes - before
        effects += [self._effect(*target) for target in counted if self._is_exceeded(*target)]
        if total > (self._allowed if self._is_direct else self._counts).total():
            # A virtual table takes no trigger, and its module writes many rows for each.
            upkeep = [target for target in virtual if target not in self._allowed]
            effects += [replace(self._effect(*target), verb="update") for target in upkeep]
            if self._is_direct and not virtual:
                # Only a table's foreign key to itself leads there.
                effects += [self._effect(*target) for target in self._triggers]
            elif not virtual:
                triggers = sorted(set[str]().union(*self._triggers.values()))
                effects.append(SideEffect(None, None, "update", triggers))

    def _expect(self, catalog: SqliteCatalog, verb: Verb, count: int) -> None:
        tables = self._schema.beneath(catalog.name)
        # A row of one table of a join may be part of many rows of the view.
        if len(tables) == 1 or verb == "insert":
            self._allowed.update({(table, verb): count for table in tables})
        for action, table, maker in self._reach(catalog, verb):
            own = self._schema.definition(table)
            if action in _VERBS and own.kind != "view":
                target = own.name, _VERBS[action]
                self._triggers[target].update(filter(None, [maker]))
                self._is_direct &= not maker and target == (catalog.name, verb)
        self._is_direct &= not catalog.is_view

    def _reach(self, catalog: SqliteCatalog, verb: Verb) -> list[TableAccess]:
        names, accesses = list(map(quoted, catalog.stored_columns)), self._schema.accesses
        if verb == "delete":
            return accesses(f"DELETE FROM {catalog.sql} WHERE 0") or []
        if verb == "insert":
            return accesses(f"INSERT INTO {catalog.sql} ({names[0]}) VALUES (NULL)") or []
        update, each = f"UPDATE {catalog.sql} SET ", [f"{name} = NULL" for name in names]
        # One column's trigger may need a function that only the application has.
        return accesses(update + ", ".join(each)) or [
            access for one in each for access in accesses(update + one) or ()
        ]

    @contextmanager
    def _counting(self, targets: Sequence[TableWrite]) -> Iterator[None]:
        def note(number: int, *row: object) -> None:
            self._counts[targets[number]] += 1
            self._rows[targets[number]].add(row)

        if targets:
            self._db.create_function("setrelay_note", -1, note)
        try:
            for number, (table, verb) in enumerate(targets):
                is_planned = verb != "delete" and any(table == own for own, _ in self._allowed)
                row = [f"new.{name}" for name in self._schema.row_key(table)] if is_planned else []
                self._db.execute(
                    f"CREATE TEMP TRIGGER setrelay_{number} AFTER {verb} ON main.{quoted(table)} "
                    f"BEGIN SELECT setrelay_note({', '.join([str(number), *row])}); END"
                )
            yield
        finally:
            for number in range(len(targets)):
                self._db.execute(f"DROP TRIGGER IF EXISTS temp.setrelay_{number}")

    def _is_exceeded(self, table: str, verb: Verb) -> bool:
        count = self._counts[table, verb]
        if verb == "update" and () not in self._rows[table, verb]:
            # Only a further update can stamp a row that was just written.
            count = len(self._rows[table, verb] - self._rows[table, "insert"])
        return count > self._allowed[table, verb]

    def _effect(self, table: str, verb: Verb) -> SideEffect:
        return SideEffect(table, self._identity(table), verb, sorted(self._triggers[table, verb]))

    def _identity(self, table: str) -> Identity:
        above = (c.name for c in self._planned if table in self._schema.beneath(c.name))
        return self._schema.identity(next(above, table))
