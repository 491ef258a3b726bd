"""Reads and inserts the rows of one PostgreSQL table."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property

from psycopg import errors

from party_client.observer import Warn
from party_client.sources.rows import Number
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import (
    BATCH,
    MOST_TO_LOOK_UP,
    Cells,
    Coverage,
    RowRefused,
    refusal,
)
from party_client.sources.tables.layout import Record, quoted
from party_client.sources.tables.postgres.base_tables import calls_functions
from party_client.sources.tables.postgres.catalog import PostgresCatalog
from party_client.sources.tables.postgres.copy import items_in
from party_client.sources.tables.postgres.lineage import lineage
from party_client.sources.tables.postgres.sequences import Sequences
from party_client.sources.tables.postgres.snapshot import refuse_rewritten
from party_client.sources.tables.postgres.statements import PostgresStatements
from setrelay.algebra.items import Items
from setrelay.text import listing, printable
from setrelay.transport.postgres import cause

Work = Callable[[Sequence[bytes]], None]

# The usual types of a key, which need no help from the server to be read from their text.
_PLAIN_TYPES: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(["smallint", "integer", "bigint"], int),
    **dict.fromkeys(["text", "character varying", "uuid"], str),
}

ROW_FAILURES = (
    errors.IntegrityError,
    errors.DataError,
    errors.SyntaxError,  # What a malformed tsvector gives.
    errors.RaiseException,
    errors.ProgramLimitExceeded,
    errors.WithCheckOptionViolation,
)


class PostgresTable:
    """A table or view, opened in a PostgreSQL session."""

    def __init__(self, catalog: PostgresCatalog, selection: Selection, warn: Warn) -> None:
        self._selection = selection
        self.catalog, self.layout, self.source = catalog, catalog.layout, catalog.source
        self._db, self._condition, self._warn = catalog.db, selection.condition(), warn
        self._select = f"SELECT {', '.join(catalog.fetched)} FROM"
        # Another party would insert an heir's rows into the table itself.
        self._query = f"{self._select} {catalog.own_rows}{self._condition}"

    def coverage(self) -> Coverage:
        catalog, selection, skipped = self.catalog, self._selection, []
        if heirs := self._not_opened(catalog.heirs()):
            skipped.append(
                f"the rows of the tables that inherit from it: {heirs}. "
                "Name each with --table, or a view of them all"
            )
        if hidden := self._not_opened(catalog.hidden_namesakes):
            skipped.append(
                f"the rows of {hidden}, which it hides on the search path. "
                "Give --table SCHEMA.TABLE"
            )
        generated = [
            name
            for name in catalog.generated
            if selection.reads(name) and selection.name(name) not in selection.ignored
        ]
        return Coverage(
            skipped_columns=dict.fromkeys(generated, "it is generated"),
            skipped_rows=skipped,
            hides_rows=(catalog.has_row_security or catalog.kind == "v") and self._is_filtered(),
            is_view=catalog.kind in "vm",
            text_columns=catalog.text_columns,
        )

    def statements(self) -> PostgresStatements:
        return PostgresStatements(self.catalog, lambda items: self._sequences.script(items))

    def scan(self) -> Iterator[Sequence[Record]]:
        yield from self._db.stream(self._query)
        self._check_late_locks()

    def items(self) -> Iterator[Items]:
        casts = [fetched.rpartition("::")[2] for fetched in self.catalog.fetched]
        for block in self._db.copy(self._query):
            yield items_in(block, self.layout, casts)
        self._check_late_locks()

    def await_writers(self, key: Sequence[str]) -> None:
        if not (self.layout.key and set(self.layout.key) <= set(key or self.layout.names)):
            self._db.fetch("SELECT 1 FROM pg_advisory_xact_lock($1)", self.catalog.oid)
            chains = lineage(self._db, self.catalog.oid).values()
            self._db.await_writers(list({oid for chain in chains for oid, _ in chain}))

    def look_up(self, items: Sequence[bytes], names: Sequence[str]) -> Iterator[Sequence[Record]]:
        everything = self._searched()
        types = dict(zip(self.layout.names, self.catalog.types, strict=True))
        names = [name for name in names if types[name] != "json"]  # It has no equality.
        unique = bool(self.layout.key) and set(self.layout.key) <= set(names)
        if not names or (len(items) > MOST_TO_LOOK_UP and not unique):
            yield from self._db.stream(everything)
            return
        # Only a key's type is sure to have an equality, and its index needs that one.
        by_text = set(self.catalog.as_text) - set(self.layout.key)
        compared = ", ".join(quoted(name) + ("::text" if name in by_text else "") for name in names)
        aliases = ", ".join(map(quoted, names))
        step = BATCH if unique else len(items)
        for first in range(0, len(items), step):
            batch = items[first : first + step]
            given, arrays = self._given(batch, names)
            wanted = f"SELECT {compared} FROM ({given}) AS wanted ({aliases})"
            query = f"{everything} AND ({compared}) IN ({wanted})"
            try:
                with self._db.savepoint():
                    yield from self._db.stream(query, *arrays)
            except ROW_FAILURES:
                self._run_or_blame(batch, lambda some: self._cast(some, names))
                raise

    def sample(self, cells: Cells) -> tuple[list[Record], list[int] | None]:
        catalog = self.catalog
        types = dict(zip(self.layout.names, catalog.types, strict=True))
        # Only a key's type is sure to have an equality.
        vague = {*catalog.as_text, *(n for n in types if types[n] == "json")} - {*self.layout.key}
        names = [name for name in cells if name not in vague]
        select = self._select.replace("SELECT", "SELECT xmin::text::int8,", int(self._has_stamps))
        query = everything = f"{select} {catalog.own_rows}"
        if names:
            given = _unnested([types[name] for name in names])
            query += f" WHERE ({', '.join(map(quoted, names))}) IN ({given})"
        try:
            with self._db.savepoint():
                records = self._db.fetch(query, *(_array(cells[name]) for name in names))
        except ROW_FAILURES:  # Another party's key does not fit the column's type.
            records = self._db.fetch(everything)
        if not self._has_stamps:
            return records, None
        return [record[1:] for record in records], [record[0] for record in records]

    def page(self, after: Sequence[str], count: int) -> tuple[list[Record], Sequence[str]]:
        catalog, names = self.catalog, self.layout.key
        key = [f"own.{quoted(name)}" for name in names]
        types = (catalog.types[self.layout.names.index(name)] for name in names)
        start = ", ".join(f"${number}::text::{type_}" for number, type_ in enumerate(types, 1))
        query = (
            f"SELECT {', '.join(catalog.fetched)}, ARRAY[{', '.join(f'{n}::text' for n in key)}] "
            f"FROM {catalog.own_rows} AS own"
            + f" WHERE ({', '.join(key)}) > ({start})" * bool(after)
            + f" ORDER BY {', '.join(key)} LIMIT {count}"
        )
        found = self._db.fetch(query, *after)
        return [record[:-1] for record in found], found[-1][-1] if found else after

    def parsed(self, texts: Sequence[Sequence[str | None]]) -> list[Record]:
        """The records for rows that are given as PostgreSQL prints them."""
        if set(self.catalog.types) <= _PLAIN_TYPES.keys():
            pairs = zip(self.catalog.types, zip(*texts, strict=True), strict=True)
            columns = ([t and _PLAIN_TYPES[type_](t) for t in own] for type_, own in pairs)
            return list(zip(*columns, strict=True))
        names = ", ".join(map(quoted, self.layout.names))
        query = f"{self._select} ({_unnested(self.catalog.types)}) AS printed ({names})"
        return self._db.fetch(query, *map(list, zip(*texts, strict=True)))

    def savepoint(self, *, keep: bool) -> AbstractContextManager[None]:
        return self._db.savepoint(keep=keep)

    def insert(self, items: Sequence[bytes]) -> None:
        # Within one statement, a row may come before the one it refers to.
        step = len(items) if self.catalog.refers_to_itself() else BATCH
        for first in range(0, len(items), step):
            self._run_or_blame(items[first : first + step], self._insert)

    def ids_may_collide(self, items: Sequence[bytes]) -> bool:
        return self._sequences.ids_may_collide(items)

    def advance_sequences(self, items: Sequence[bytes]) -> None:
        self._sequences.advance(items)

    def insert_statement(
        self, items: Sequence[bytes], before: int
    ) -> tuple[str, list[list[str | None]]]:
        """An INSERT and its parameters, which are numbered from `before` + 1."""
        names = ", ".join(map(quoted, self.layout.names))
        given, arrays = self._given(items, self.layout.names, before=before)
        return f"INSERT INTO {self.catalog.sql} ({names}) OVERRIDING SYSTEM VALUE {given}", arrays

    @cached_property
    def _has_stamps(self) -> bool:
        query = "SELECT has_table_privilege($1::oid, 'SELECT')"
        members = (kind for base in self.catalog.bases for kind in base.members.values())
        is_stored = self.catalog.kind in "rp" and "f" not in members
        return is_stored and bool(self._db.fetch(query, self.catalog.oid)[0][0])

    @cached_property
    def _sequences(self) -> Sequences:
        return Sequences(self.catalog, self._warn)

    def _searched(self) -> str:
        """The query for all rows that a look-up may find. It ends in a condition."""
        catalog = self.catalog
        heirs = catalog.heirs() if self._selection.finds_heirs else {}
        if catalog.opened.isdisjoint(heirs):
            # A user with grants on columns alone may not read tableoid.
            return f"{self._select} {catalog.sql if heirs else catalog.own_rows} WHERE true"
        others = ",".join(map(str, catalog.opened - {catalog.oid}))
        return f"{self._select} {catalog.sql} WHERE tableoid <> ALL('{{{others}}}'::oid[])"

    def _not_opened(self, tables: Mapping[int, str]) -> str:
        names = [name for oid, name in tables.items() if oid not in self.catalog.opened]
        return printable(listing(names)) if names else ""

    def _check_late_locks(self) -> None:
        """A function, a policy, --where or a new partition may bring in tables with no lock."""
        if self.catalog.kind in "vp" or self.catalog.has_row_security or self._condition:
            refuse_rewritten(self._db, self.source)

    def _is_filtered(self) -> bool:
        """Whether row-level security applies, even beneath a view: if so, this query fails."""
        # A function's own queries are planned only when it runs.
        rows = int(calls_functions(self._db, self.catalog.oid))
        query = f"{self._select} {self.catalog.sql} LIMIT {rows}"
        try:
            with self._db.savepoint(keep=False):
                self._db.execute(f"SET LOCAL row_security = off; {query}")
        except errors.InsufficientPrivilege:
            self._db.execute(query)  # A missing grant gives the same error, and fails here too.
            return True
        return False

    def _insert(self, items: Sequence[bytes]) -> None:
        statement, arrays = self.insert_statement(items, 0)
        self._db.write(statement, *arrays)

    def _cast(self, items: Sequence[bytes], names: Sequence[str]) -> None:
        given, arrays = self._given(items, names)
        self._db.fetch(f"SELECT count(typed) FROM ({given}) AS typed", *arrays)

    def _given(
        self, items: Sequence[bytes], names: Sequence[str], before: int = 0
    ) -> tuple[str, list[list[str | None]]]:
        """A query for some columns of `items`, and its arguments: an array of text for each."""
        types = [self.catalog.types[self.layout.names.index(name)] for name in names]
        return _unnested(types, before), [_texts(self.layout.written(items, n)) for n in names]

    def _run_or_blame(self, items: Sequence[bytes], work: Work) -> None:
        try:
            with self._db.savepoint():
                work(items)
        except ROW_FAILURES as error:
            raise self._blame(items, work, error) from None

    def _blame(self, items: Sequence[bytes], work: Work, error: Exception) -> RowRefused:
        """The error for the row at fault: the last of the shortest prefix that fails alike."""
        good, bad = 0, len(items)
        while bad - good > 1:
            middle = (good + bad) // 2
            try:
                with self._db.savepoint(keep=False):
                    work(items[:middle])
            except ROW_FAILURES as other:
                # Cutting the run short may itself leave a reference dangling.
                orphan = isinstance(other, errors.ForeignKeyViolation)
                if not orphan or str(other) == str(error):
                    bad, error = middle, other
                    continue
            good = middle
        return refusal(self.source, items[good], cause(error))


def _unnested(types: Sequence[str], before: int = 0) -> str:
    """A query for columns of these types, each from an array of text after the `before` first."""
    places = range(len(types))
    casts = ", ".join(f"c{place}::{types[place]}" for place in places)
    arguments = ", ".join(f"${before + place + 1}::text[]" for place in places)
    aliases = ", ".join(f"c{place}" for place in places)
    return f"SELECT {casts} FROM unnest({arguments}) AS given ({aliases})"


def _texts(cells: Iterable[str | bytes | None]) -> list[str | None]:
    return [f"\\x{cell.hex()}" if isinstance(cell, bytes) else cell and str(cell) for cell in cells]


def _array(cells: Sequence[str | bytes]) -> str | list[str | None]:
    """An array of text. Numbers need no quotes, and the driver is slow to pack a list."""
    numbers = [cell for cell in cells if type(cell) is Number]
    return f"{{{','.join(numbers)}}}" if len(numbers) == len(cells) else _texts(cells)
