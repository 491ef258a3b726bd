"""Reads rows by key, in many short transactions on one connection."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from party_client.sources import rows
from party_client.sources.live import Sample
from party_client.sources.replication import Replication
from party_client.sources.rows import tag, values
from party_client.sources.tables.engine import Cells, Engine, OpenTable, Session
from party_client.sources.tables.server import Paged, ServerSession, briefly
from party_client.sources.tables.source_table import SourceTable
from party_client.sources.waiting import retrying
from setrelay.algebra.items import CHUNK_BYTES, Items
from setrelay.algebra.keys import NO_KEYS
from setrelay.errors import InputError

T = TypeVar("T")

_SECONDS_FOR_A_LOCK = 5
_FIRST_PAGE, _MOST_KEYS = 64, 50_000


class _QuerySize:
    """How many rows to ask for at once: half as many after a failure, and more after a success."""

    def __init__(self, count: int) -> None:
        self._count = self._allowed = count

    def attempt(self, most: int) -> int:
        self._allowed, asked = self._count, min(self._count, most)
        self._count = (asked + 1) // 2
        return asked

    def succeed(self, most: int) -> None:
        self._count = max(1, min(self._allowed * 5 // 4 + 1, most))


class TableProbe:
    """A `KeyProbe` of some tables. After an error, the next read opens a new connection."""

    def __init__(
        self, engine: Engine, name: str, tables: Sequence[SourceTable], key: Sequence[str]
    ) -> None:
        self._engine, self._name, self._key = engine, name, key
        self._tables = {table.shape.table: table for table in tables}
        self._connection = contextlib.ExitStack()
        self._session: Session | None = None
        self._keys = _QuerySize(_MOST_KEYS)
        self._opened: dict[str | None, OpenTable] = {}

    def look_up(self, keys: Sequence[bytes]) -> tuple[int, Sample]:
        def read(session: Session) -> tuple[int, list[Sample]]:
            count, by_table = (
                self._keys.attempt(len(keys)),
                defaultdict[str | None, list[bytes]](list),
            )
            for key in keys[:count]:
                by_table[None if None in self._tables else tag.table_of(key)].append(key)
            return count, [self._sample(t, own) for t, own in by_table.items() if t in self._tables]

        count, parts = self._reading(read)
        self._keys.succeed(_MOST_KEYS)
        items = parts[0].rows if len(parts) == 1 else Items.join([part.rows for part in parts])
        return count, Sample(items, np.concatenate([NO_KEYS, *(part.stamps for part in parts)]))

    def read_in_pages(self, table: SourceTable) -> Iterator[Items]:
        """All rows of a table that has a primary key, as it stores them."""
        size, after = _QuerySize(_FIRST_PAGE), list[str]()

        def read(session: Session) -> tuple[Items, Sequence[str]]:
            opened = self._opened[table.shape.table]
            assert isinstance(opened, Paged)
            records, last = opened.page(after, size.attempt(_MOST_KEYS))
            return opened.layout.batch(records), last

        while True:
            items, after[:] = self._reading(read)
            if not len(items):
                return
            size.succeed(CHUNK_BYTES * len(items) // len(items.data))
            yield items

    def spellings(self, table: SourceTable, items: Sequence[bytes]) -> dict[bytes, bytes]:
        """`SourceTable.spellings`, some items at a time."""
        size, found, done = _QuerySize(_FIRST_PAGE), dict[bytes, bytes](), 0

        def read(session: Session) -> int:
            some = items[done : done + size.attempt(_MOST_KEYS)]
            found.update(table.spellings(session, set(some)))
            return len(some)

        while done < len(items):
            done += self._reading(read)
            size.succeed(_MOST_KEYS)
        return found

    def replication(self, as_fence: bool = False) -> Replication:
        def read(session: Session) -> Replication:
            if not isinstance(session, ServerSession):
                return Replication()
            return session.replication(list(self._opened.values()), as_fence)

        return self._reading(read)

    def close(self) -> None:
        self._session = None
        self._connection.close()

    def _reading(self, read: Callable[[Session], T]) -> T:
        def attempt() -> T:
            with self._connected() as session:
                return read(session)

        return retrying(attempt, _SECONDS_FOR_A_LOCK)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[Session]:
        session, self._session = self._session, None
        # An error must pass through the engine's own block, which explains it.
        with self._connection.pop_all() as connection:
            if session is None:
                session = connection.enter_context(self._engine.begin(self._name, writing=False))
                with briefly(session):
                    self._opened = {name: t.reopened(session) for name, t in self._tables.items()}
            if not isinstance(session, ServerSession):
                yield session  # A file may be replaced, so it is opened for each read.
                return
            with session.briefly():
                yield session
            self._session, self._connection = session, connection.pop_all()

    def _sample(self, name: str | None, keys: Sequence[bytes]) -> Sample:
        table, opened = self._tables[name], self._opened[name]
        records, stamps = opened.sample(self._cells(table, opened, keys))
        items = table.outward(opened.layout.batch(records)) if records else Items.blank(0)
        return Sample(items, np.array(stamps or [0] * len(items), np.uint64))

    def _cells(self, table: SourceTable, opened: OpenTable, keys: Sequence[bytes]) -> Cells:
        """The columns by which SQL is sure to find all the rows with these keys."""
        layout, name = opened.layout, table.shape.selection.name
        named = self._key or table.key
        usable = [n for n in layout.names if name(n) in named] or layout.read_by(values.plain)
        try:
            parsed: list[Any] = rows.parse(b"[%s]" % b",".join(keys))
            columns = {n: [values.bindable(key.get(name(n))) for key in parsed] for n in usable}
        except (ValueError, AttributeError):
            raise InputError(f"another party's key is no row of {table.name}") from None
        filled = {n: [cell for cell in own if cell is not None] for n, own in columns.items()}
        return {n: own for n, own in filled.items() if len(own) == len(keys)}
