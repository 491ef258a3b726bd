"""Reads rows by key, again and again, over one connection."""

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
from party_client.sources.tables.server import ServerSession
from party_client.sources.tables.source_table import SourceTable
from party_client.sources.waiting import retrying
from setrelay.algebra.items import Items
from setrelay.algebra.keys import NO_KEYS
from setrelay.errors import InputError

T = TypeVar("T")

_SECONDS_FOR_A_LOCK = 5


class TableProbe:
    """A `KeyProbe` of some tables. After an error, the next read opens a new connection."""

    def __init__(
        self, engine: Engine, name: str, tables: Sequence[SourceTable], key: Sequence[str]
    ) -> None:
        self._engine, self._name, self._key = engine, name, key
        self._tables = {table.shape.table: table for table in tables}
        self._connection = contextlib.ExitStack()
        self._session: Session | None = None
        self._opened: dict[str | None, OpenTable] = {}

    def look_up(self, keys: Sequence[bytes]) -> Sample:
        by_table = defaultdict[str | None, list[bytes]](list)
        for key in keys:
            by_table[None if None in self._tables else tag.table_of(key)].append(key)

        def read(session: Session) -> list[Sample]:
            return [
                self._sample(name, own) for name, own in by_table.items() if name in self._tables
            ]

        parts = self._reading(read)
        stamps = np.concatenate([NO_KEYS, *(part.stamps for part in parts)])
        return Sample(
            parts[0].rows if len(parts) == 1 else Items.join([p.rows for p in parts]), stamps
        )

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
