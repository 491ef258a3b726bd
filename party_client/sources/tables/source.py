"""One table or several as a source, whichever engine holds them."""

import contextlib
import json
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from party_client.observer import Warn
from party_client.sources.additions import Additions
from party_client.sources.base import Description
from party_client.sources.edits import Edits
from party_client.sources.files.output import new_file
from party_client.sources.rows import tag
from party_client.sources.rows.selection import Selection
from party_client.sources.run_lock import run_lock
from party_client.sources.state import state_file
from party_client.sources.tables.engine import Engine, OpenTable, Session, name_in
from party_client.sources.tables.source_table import SourceTable
from party_client.sources.tables.writer import TableWriter
from setrelay.algebra.items import Items
from setrelay.errors import InputError, LimitExceeded
from setrelay.text import printable

MAX_TABLES = 500


class Tables:
    """A source made of the named tables of a database, or of all if none is named.

    Unless exactly one is named, each row is tagged with its table.
    """

    def __init__(
        self,
        engine: Engine,
        tables: Sequence[str],
        selection: Selection,
        warn: Warn,
        timeout: float,
    ) -> None:
        self._engine, self._table_names, self._selection = engine, tables, selection
        self._warn, self._timeout = warn, timeout
        self._is_several = len(tables) != 1
        self.name = (
            printable(engine.place) if self._is_several else name_in(engine.place, tables[0])
        )
        self._description = Description()
        self._tables: list[SourceTable] = []

    @contextlib.contextmanager
    def reserve(self, role: str) -> Iterator[None]:
        with self._engine.begin(self.name, writing=True) as session:
            found = {t.catalog.identity().exact: t.source for _, t in self._open(session)}
        with contextlib.ExitStack() as locks:
            for identity, name in sorted(found.items()):
                places = [state_file(identity, "lock")]
                locks.enter_context(run_lock(places, name, role, self._timeout, self._warn))
            yield

    def read(self) -> Iterator[Items]:
        with self._engine.begin(self.name, writing=False) as session:
            opened = self._inspect(session)
            count, expected = 0, sum(max(0, table.catalog.estimated_rows()) for table in opened)
            session.take_snapshot(opened)
            for table, open_table in zip(self._tables, opened, strict=True):
                for batch in table.items(open_table):
                    count += len(batch)
                    share = min(1, count / expected) if expected else None
                    self._description = replace(self._description, share_read=share)
                    yield batch

    def spellings(self, items: Iterable[bytes]) -> dict[bytes, bytes]:
        spelled = [table for table in self._tables if table.has_spellings]
        found: dict[bytes, bytes] = {}
        if spelled and (wanted := set(items)):
            for table in spelled:
                if tag.rows_of(table.shape.table, wanted):
                    with self._engine.begin(self.name, writing=False) as session:
                        found |= table.spellings(session, wanted)
        return found

    def add(self, additions: Additions) -> None:
        self._writer().add(additions)

    def repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        return self._writer().repair(additions, edits)

    def script(self, additions: Additions, edits: Edits) -> str:
        return self._writer().script(additions, edits)

    def identity(self) -> str:
        with self._engine.begin(self.name, writing=False) as session:
            return session.identity()

    def describe(self) -> Description:
        if not self._tables:
            with self._engine.begin(self.name, writing=False) as session:
                self._inspect(session)
        return self._description

    def note_conflicts(self, keys: Sequence[bytes], writing: bool) -> None:
        for table in self._tables:
            table.note_conflicts(keys, writing, self._warn)

    def prepare_export(self) -> None:
        """Nothing needs keeping, since `export` reads the table again."""
        if self._is_several:
            raise InputError("--output takes the rows of one table", "Give one --table.")

    def export(self, items: Sequence[bytes], output: Path) -> None:
        with self._engine.begin(self.name, writing=False) as session, new_file(output) as file:
            [open_table], [table] = self._inspect(session), self._tables
            session.take_snapshot([open_table])
            for batch in table.items(open_table):
                file.write(b"\n".join([*batch, b""]))
            for item in items:
                if not self._selection.ignored:
                    open_table.layout.record(table.own_item(item))
                file.write(item.replace(b"\n", b" ") + b"\n")

    def _open(self, session: Session) -> list[tuple[str, OpenTable]]:
        tables = sorted(
            self._table_names or [each.name for each in session.tables(())],
            key=self._selection.name,
        )
        if not tables:
            raise InputError(f"{self.name} has no tables", "Check the URL.")
        if len(tables) > MAX_TABLES:
            raise LimitExceeded(
                f"{self.name} is over the limit of {MAX_TABLES:,} tables in one run",
                "Name some of them with --table, and the rest in another run.",
            )
        if self._selection.folds_names:
            own = {
                self._selection.name(table): table
                for table in [each.name for each in session.tables(())]
            }
            tables = [own.get(self._selection.name(table), table) for table in tables]
        Selection(self._selection.folds_names).check(self.name, tables)
        return [(table, session.open(table, self._selection)) for table in tables]

    def _inspect(self, session: Session) -> list[OpenTable]:
        opened, selection = self._open(session), self._selection
        self._tables = [SourceTable(*pair, selection, self._is_several) for pair in opened]
        if len({table.identity for table in self._tables}) < len(opened):
            raise InputError(f"a table of {self.name} is named twice", "Check --table.")
        tables, settings = self._tables, {"--format": "table"}
        if self._is_several:
            checksums = {t.shape.table: _checksum(selection.compared(t.columns)) for t in tables}
            settings["tables"] = json.dumps(checksums, separators=(",", ":"))
            keys = {table.shape.table or "": table.key for table in tables}
            self._description = Description(settings, table_keys=keys)
        else:
            settings["columns"] = ", ".join(
                name if name.isidentifier() else json.dumps(name)
                for name in selection.compared(tables[0].columns)
            )
            self._description = Description(settings, tables[0].columns, tables[0].key)
        return [table for _, table in opened]

    def _writer(self) -> TableWriter:
        self.describe()
        return TableWriter(self._engine, self.name, self._tables, self._warn, self._timeout)


def _checksum(columns: Sequence[str]) -> str:
    """Stands in for the column names, which for many tables would not fit in a message."""
    return f"{zlib.crc32(json.dumps(columns).encode()):08x}"
