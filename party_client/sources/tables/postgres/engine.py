"""A table in PostgreSQL."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property

import psycopg
from psycopg import errors

from party_client.observer import Warn
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import (
    BATCH,
    Identity,
    Reference,
    Referrer,
    RowRefused,
    Transaction,
    name_in,
    refusal,
)
from party_client.sources.tables.layout import Record, quoted
from party_client.sources.tables.postgres import catalog
from party_client.sources.tables.postgres.connection import Link, connect
from party_client.sources.tables.postgres.copy import items_in
from party_client.sources.tables.postgres.origins import origins
from party_client.sources.tables.postgres.sequences import Sequences
from party_client.sources.tables.postgres.statements import PostgresStatements
from party_client.sources.waiting import Busy
from setrelay.algebra.items import Items
from setrelay.errors import InputError
from setrelay.text import listing, printable
from setrelay.transport.postgres import cause, public_name

Work = Callable[[Sequence[bytes]], None]

# How values are spelled must not depend on anyone's settings. All else is left to the user.
_SETTINGS = """
SET LOCAL TimeZone = 'UTC';
SET LOCAL DateStyle = 'ISO, YMD';
SET LOCAL extra_float_digits = 3;
SET LOCAL IntervalStyle = 'postgres';
SET LOCAL lc_monetary = 'C';
SET LOCAL bytea_output = 'hex';
SET LOCAL xmloption = 'content';
SET LOCAL array_nulls = on;
SET LOCAL cursor_tuple_fraction = 1;
SELECT set_config(name, '30s', true) FROM pg_settings
WHERE name = 'lock_timeout' AND source = 'default';
SET CONSTRAINTS ALL IMMEDIATE;
"""
_ROW_FAILURES = (
    psycopg.IntegrityError,
    psycopg.DataError,
    errors.SyntaxError,  # What a malformed tsvector gives.
    errors.RaiseException,
    errors.ProgramLimitExceeded,
    errors.WithCheckOptionViolation,
)
_HINTS: dict[type[psycopg.Error], str] = {
    errors.InsufficientPrivilege: "Check the user's privileges, and the table's policies.",
    errors.ReadOnlySqlTransaction: "Connect to a server that takes writes, or use --output.",
    errors.FeatureNotSupported: "If this is a standby, connect to its primary, or use --output.",
    errors.LockNotAvailable: "Another session has it locked. Run again, or raise lock_timeout.",
    errors.QueryCanceled: "Raise statement_timeout, in PGOPTIONS for instance.",
}
# Beyond this many rows, sending their values costs about what reading the table does.
_MOST_TO_SEND = 100_000


class Postgres:
    kind = "postgresql"

    def __init__(self, url: str, warn: Warn) -> None:
        self._url, self._warn, self.place = url, warn, public_name(url)

    @contextmanager
    def begin(self, source: str, *, writing: bool) -> Iterator["_Session"]:
        # No READ WRITE: that would overrule a default_transaction_read_only.
        mode = "READ COMMITTED" if writing else "REPEATABLE READ READ ONLY"
        hint = "Check the URL, the PG variables and the server. psql connects in the same way."
        try:
            with connect(self._url) as link:
                hint = "Check the server and its log."
                link.execute(f"BEGIN ISOLATION LEVEL {mode}; {_SETTINGS}")
                yield _Session(link, self.place, self._warn, writing)
        except psycopg.Error as error:
            kind = Busy if isinstance(error, errors.DeadlockDetected) else InputError
            raise kind(
                f"cannot {'write to' if writing else 'read'} {source}: {cause(error)}",
                _HINTS.get(type(error), hint),
            ) from None


class _Session:
    def __init__(self, link: Link, place: str, warn: Warn, writing: bool) -> None:
        self._link, self._place, self._warn, self._writing = link, place, warn, writing

    def tables(self) -> list[str]:
        return catalog.visible_tables(self._link)

    def open(self, table: str, selection: Selection) -> "_Transaction":
        source = name_in(self._place, table)
        relation = catalog.Relation.find(self._link, source, table, selection)
        if self._writing:
            catalog.check_insertable(self._link, relation, source)
        return _Transaction(self._link, relation, source, self._warn, selection)

    def take_snapshot(self, tables: Sequence[Transaction]) -> None:
        """The transaction has one."""

    def insert_together(self, parts: Sequence[tuple[Transaction, Sequence[bytes]]]) -> None:
        """In one statement, at whose end the foreign keys are checked."""
        statements: list[str] = []
        arguments: list[object] = []
        for table, items in parts:
            assert isinstance(table, _Transaction)
            statement, arrays = table.insertion(items, len(arguments))
            statements.append(f"t{len(statements)} AS ({statement})")
            arguments += arrays
        try:
            with self._link.savepoint():
                self._link.fetch(f"WITH {', '.join(statements)} SELECT 1", *arguments)
        except _ROW_FAILURES as error:
            raise RowRefused(
                f"{listing([table.source for table, _ in parts])} refuse a row: {cause(error)}",
                "No row was added. Correct the row where it is held, or change those tables.",
            ) from None

    def identity(self) -> str:
        [(schemas,)] = self._link.fetch("SELECT current_schemas(false)::text")
        return f"postgresql {self._link.address} {schemas}"

    def fetch(self, query: str) -> list[Record]:
        self._link.execute("SET LOCAL row_security = off")
        try:
            found = self._link.fetch(query)
        except errors.LockNotAvailable as error:
            raise Busy(
                f"another session keeps a row of {self._place} locked: {cause(error)}",
                "Nothing was written. Run again.",
            ) from None
        self._link.execute("SET LOCAL row_security TO DEFAULT")
        return found

    def execute(self, statements: Sequence[str]) -> None:
        try:
            self._link.execute(";".join(statements))
        except (*_ROW_FAILURES, errors.GeneratedAlways) as error:
            raise RowRefused(cause(error)) from None

    def together(self, statements: Sequence[str]) -> Sequence[str]:
        parts = (f"t{number} AS ({statement})" for number, statement in enumerate(statements))
        return [f"WITH {', '.join(parts)} SELECT 1"] if len(statements) > 1 else statements

    def frame(self) -> tuple[str, str]:
        return f"\\set ON_ERROR_STOP on\n\\encoding UTF8\nBEGIN;{_SETTINGS.rstrip()}", "COMMIT;"

    def commit(self) -> None:
        self._link.execute("COMMIT")


class _Transaction:
    def __init__(
        self, link: Link, relation: catalog.Relation, source: str, warn: Warn, selection: Selection
    ) -> None:
        self._condition = selection.condition()
        self._link, self._relation, self.source, self._warn = link, relation, source, warn
        self.layout = relation.layout
        self._select = f"SELECT {', '.join(relation.fetched)} FROM"

    def identity(self) -> Identity:
        return catalog.identity(self._link, self._relation.oid)

    def references(self) -> list[Reference]:
        return catalog.references(self._link, self._relation.oid)

    def referrers(self, everywhere: bool = False) -> list[Referrer]:
        return catalog.referrers(self._link, self._relation.oid)

    def statements(self) -> PostgresStatements:
        return PostgresStatements(self._relation, lambda items: self._sequences.claims(items))

    def estimated_rows(self) -> int:
        query = "SELECT reltuples::int8 FROM pg_class WHERE oid = $1"
        return int(self._link.fetch(query, self._relation.oid)[0][0])

    def scan(self) -> Iterator[Sequence[Record]]:
        return self._link.stream(self._own_rows())

    def items(self) -> Iterator[Items]:
        casts = [fetched.rpartition("::")[2] for fetched in self._relation.fetched]
        return (items_in(block, self.layout, casts) for block in self._link.copy(self._own_rows()))

    def _own_rows(self) -> str:
        """The query, after any warnings about what it leaves out."""
        if heirs := self._relation.heirs:
            self._warn(
                f"the rows of the tables that inherit from {self.source} are left out: "
                f"{printable(listing(heirs))}. Name each with --table, or a view of them all."
            )
        if self._is_filtered():
            self._warn(
                f"row-level security may hide rows of {self.source} from this user, and those "
                "are not compared. To compare all, connect as a user with BYPASSRLS."
            )
        # Another party would insert an heir's rows into the table itself.
        return f"{self._select} {'ONLY' if heirs else ''} {self._relation.sql}{self._condition}"

    def await_writers(self, key: Sequence[str]) -> None:
        if not (self.layout.key and set(self.layout.key) <= set(key or self.layout.names)):
            self._link.fetch("SELECT 1 FROM pg_advisory_xact_lock($1)", self._relation.oid)
            chains = origins(self._link, self._relation.oid).values()
            self._link.await_writers(list({oid for chain in chains for oid, _ in chain}))

    def look_up(self, items: Sequence[bytes], names: Sequence[str]) -> Iterator[Sequence[Record]]:
        # With its heirs: a row that one of them holds is not to be added here as well.
        everything = f"{self._select} {self._relation.sql}"
        types = dict(zip(self.layout.names, self._relation.types, strict=True))
        names = [name for name in names if types[name] != "json"]  # It has no equality.
        unique = bool(self.layout.key) and set(self.layout.key) <= set(names)
        if not names or (len(items) > _MOST_TO_SEND and not unique):
            yield from self._link.stream(everything)
            return
        # Only a key's type is sure to have an equality, and its index needs that one.
        by_text = set(self._relation.as_text) - set(self.layout.key)
        compared = ", ".join(quoted(name) + ("::text" if name in by_text else "") for name in names)
        aliases = ", ".join(map(quoted, names))
        step = BATCH if unique else len(items)
        for first in range(0, len(items), step):
            batch = items[first : first + step]
            given, arrays = self._given(batch, names)
            wanted = f"SELECT {compared} FROM ({given}) AS wanted ({aliases})"
            query = f"{everything} WHERE ({compared}) IN ({wanted})"
            try:
                with self._link.savepoint():
                    yield from self._link.stream(query, *arrays)
            except _ROW_FAILURES:
                self._run_or_blame(batch, lambda some: self._cast(some, names))
                raise

    def attempt(self, *, keep: bool) -> AbstractContextManager[None]:
        return self._link.savepoint(keep=keep)

    def insert(self, items: Sequence[bytes]) -> None:
        # Within one statement, a row may come before the one it refers to.
        step = len(items) if self._relation.refers_to_itself else BATCH
        for first in range(0, len(items), step):
            self._run_or_blame(items[first : first + step], self._insert)

    def could_issue(self, items: Sequence[bytes]) -> bool:
        return self._sequences.could_issue(items)

    def claim_numbers(self, items: Sequence[bytes]) -> None:
        self._sequences.claim(items)

    def triggers(self) -> list[str]:
        return catalog.triggers(self._link, self._relation.oid)

    def insertion(self, items: Sequence[bytes], before: int) -> tuple[str, list[list[str | None]]]:
        """A statement and its arguments, which come after so many others."""
        names = ", ".join(map(quoted, self.layout.names))
        given, arrays = self._given(items, self.layout.names, before=before)
        return f"INSERT INTO {self._relation.sql} ({names}) OVERRIDING SYSTEM VALUE {given}", arrays

    @cached_property
    def _sequences(self) -> Sequences:
        return Sequences(self._link, self._relation, self.source, self._warn)

    def _is_filtered(self) -> bool:
        """With row_security off, a query fails if a policy would apply, even beneath a view."""
        try:
            with self._link.savepoint(keep=False):
                self._link.execute("SET LOCAL row_security = off")
                self._link.fetch(f"{self._select} {self._relation.sql} LIMIT 0")
        except errors.InsufficientPrivilege:
            return True
        return False

    def _insert(self, items: Sequence[bytes]) -> None:
        statement, arrays = self.insertion(items, 0)
        self._link.fetch(statement, *arrays)

    def _cast(self, items: Sequence[bytes], names: Sequence[str]) -> None:
        given, arrays = self._given(items, names)
        self._link.fetch(f"SELECT count(typed) FROM ({given}) AS typed", *arrays)

    def _given(
        self, items: Sequence[bytes], names: Sequence[str], before: int = 0
    ) -> tuple[str, list[list[str | None]]]:
        """A query for some columns of `items`, and its arguments: an array of text for each."""
        places = list(map(self.layout.names.index, names))
        arrays = [_texts(self.layout.written(items, name)) for name in names]
        casts = ", ".join(f"c{place}::{self._relation.types[place]}" for place in places)
        arguments = ", ".join(f"${before + number + 1}::text[]" for number in range(len(places)))
        aliases = ", ".join(f"c{place}" for place in places)
        return f"SELECT {casts} FROM unnest({arguments}) AS given ({aliases})", arrays

    def _run_or_blame(self, items: Sequence[bytes], work: Work) -> None:
        try:
            with self._link.savepoint():
                work(items)
        except _ROW_FAILURES as error:
            raise self._blame(items, work, error) from None

    def _blame(self, items: Sequence[bytes], work: Work, error: Exception) -> RowRefused:
        """The row at fault ends the shortest run of rows that fails in the same way."""
        good, bad = 0, len(items)
        while bad - good > 1:
            middle = (good + bad) // 2
            try:
                with self._link.savepoint(keep=False):
                    work(items[:middle])
            except _ROW_FAILURES as other:
                # Cutting the run short may itself leave a reference dangling.
                orphan = isinstance(other, errors.ForeignKeyViolation)
                if not orphan or str(other) == str(error):
                    bad, error = middle, other
                    continue
            good = middle
        return refusal(self.source, items[good], cause(error))


def _texts(cells: Iterable[str | bytes | None]) -> list[str | None]:
    return [f"\\x{cell.hex()}" if isinstance(cell, bytes) else cell and str(cell) for cell in cells]
