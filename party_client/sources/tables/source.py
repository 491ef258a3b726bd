"""One table or several as a source, whichever engine holds them."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import replace
from functools import partial
from pathlib import Path

from party_client.observer import Warn
from party_client.sources.additions import Additions
from party_client.sources.base import Description
from party_client.sources.edits import Edits
from party_client.sources.files.fingerprint import this_machine
from party_client.sources.files.output import new_file
from party_client.sources.live import Changes, KeyProbe, NoFeed
from party_client.sources.rows import tag
from party_client.sources.rows.selection import Selection
from party_client.sources.run_lock import run_lock
from party_client.sources.state import state_file
from party_client.sources.tables.choice import TableChoice
from party_client.sources.tables.description import describe_tables
from party_client.sources.tables.engine import Engine, OpenTable, Session, TableEntry, name_in
from party_client.sources.tables.probe import TableProbe
from party_client.sources.tables.server import ServerSession, briefly
from party_client.sources.tables.source_table import SourceTable
from party_client.sources.tables.writer import TableWriter
from party_client.sources.waiting import PATIENCE_SECONDS, retrying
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
        choice: TableChoice,
        selection: Selection,
        warn: Warn,
        timeout: float,
    ) -> None:
        self._engine, self._choice, self._selection = engine, choice, selection
        self._warn, self._timeout = warn, timeout
        self._patience = min(timeout, PATIENCE_SECONDS)
        self._is_several = len(choice.names) != 1
        self.name = (
            printable(engine.place) if self._is_several else name_in(engine.place, choice.names[0])
        )
        self._description = Description()
        self._tables: list[SourceTable] = []
        self._may_page = False

    @contextlib.contextmanager
    def reserve(self, role: str) -> Iterator[None]:
        with self._engine.begin(self.name, writing=True) as session:
            # A standby cannot be written, but it may need no change.
            is_standby = isinstance(session, ServerSession) and session.replication([]).is_standby
            opened = [] if is_standby else self._open(session, self._list(session))
            found = {table.catalog.identity().exact: table.source for _, table in opened}
        with contextlib.ExitStack() as locks:
            for identity, name in sorted(found.items()):
                places = [state_file(identity, "lock")]
                locks.enter_context(run_lock(places, name, role, self._timeout, self._warn))
            yield

    def read(self) -> Iterator[Items]:
        if self._pages:
            yield from self._read_in_pages()
            return
        with self._engine.begin(self.name, writing=False) as session:
            opened = self._inspect(session)
            count, expected = 0, sum(max(0, table.catalog.estimated_rows()) for table in opened)
            session.take_snapshot(opened)
            for table, open_table in zip(self._tables, opened, strict=True):
                for batch in table.items(open_table.items()):
                    count += len(batch)
                    share = min(1, count / expected) if expected else None
                    self._description = replace(self._description, share_read=share)
                    yield batch

    def allow_short_reads(self) -> None:
        self._may_page = not self._selection.where

    def spellings(self, items: Iterable[bytes]) -> dict[bytes, bytes]:
        spelled = [table for table in self._tables if table.has_spellings]
        found: dict[bytes, bytes] = {}
        if spelled and (wanted := set(items)):
            for table in spelled:
                if tag.rows_of(table.shape.table, wanted):
                    found |= retrying(partial(self._spellings, table, wanted), self._patience)
        return found

    def probe(self, key: Sequence[str]) -> KeyProbe:
        self.describe()
        return TableProbe(self._engine, self.name, self._tables, key)

    def changes(self, key: Sequence[str], publication: str) -> Changes | None:
        from party_client.sources.tables.feed import TableChanges

        if not retrying(self._inspect_afresh, 0):
            return None
        if self._description.replication.is_standby:
            raise NoFeed(f"{self.name} is a standby", "Monitor it together with its primary.")
        if self._selection.where:
            raise NoFeed(
                f"no log tells when a row of {self.name} comes to meet --where", "Leave it out."
            )
        is_all = not self._choice.names
        return TableChanges(self._engine, self.name, self._tables, key, publication, is_all)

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
            retrying(self._inspect_afresh, 0)
        return self._description

    def fingerprints(self) -> dict[str, str]:
        self.describe()
        machine = f"{this_machine()} "
        return {machine * t.identity.is_local + t.identity.exact: t.name for t in self._tables}

    def note_conflicts(self, keys: Sequence[bytes], writing: bool) -> None:
        for table in self._tables:
            table.note_conflicts(keys, writing, self._warn)

    def prepare_export(self) -> None:
        """Nothing needs keeping, since `export` reads the table again."""
        if self._is_several:
            raise InputError("--output takes the rows of one table", "Give one --table.")

    def export(self, items: Sequence[bytes], output: Path) -> None:
        retrying(partial(self._export, items, output), self._patience)

    @property
    def _pages(self) -> bool:
        """A standby that is behind cancels any read that lasts, however often it is tried."""
        return self._may_page and self.describe().replication.is_standby

    def _probe_of(self, table: SourceTable) -> contextlib.closing[TableProbe]:
        return contextlib.closing(TableProbe(self._engine, self.name, [table], ()))

    def _inspect_afresh(self) -> bool:
        """Returns whether it is on a server."""
        with self._engine.begin(self.name, writing=False) as session:
            with briefly(session) if self._may_page else contextlib.nullcontext():
                self._inspect(session)
            return isinstance(session, ServerSession)

    def _read_in_pages(self) -> Iterator[Items]:
        retrying(self._inspect_afresh, 0)
        for table in self._tables:
            if table.has_primary_key:
                with self._probe_of(table) as probe:
                    yield from table.items(probe.read_in_pages(table))
                continue
            with self._engine.begin(self.name, writing=False) as session:
                session.take_snapshot([opened := table.reopened(session)])
                yield from table.items(opened.items())

    def _spellings(self, table: SourceTable, items: Set[bytes]) -> dict[bytes, bytes]:
        if self._pages and table.has_primary_key:
            with self._probe_of(table) as probe:
                return probe.spellings(table, tag.rows_of(table.shape.table, items))
        with self._engine.begin(self.name, writing=False) as session:
            return table.spellings(session, items)

    def _export(self, items: Sequence[bytes], output: Path) -> None:
        with self._engine.begin(self.name, writing=False) as session, new_file(output) as file:
            [open_table], [table] = self._inspect(session), self._tables
            session.take_snapshot([open_table])
            for batch in table.items(open_table.items()):
                file.write(b"\n".join([*batch, b""]))
            for item in items:
                if not self._selection.ignored:
                    open_table.layout.record(table.own_item(item))
                file.write(item.replace(b"\n", b" ") + b"\n")

    def _list(self, session: Session) -> list[TableEntry]:
        """The tables that were asked for, with those that cannot be compared."""
        choice, name = self._choice, self._selection.name
        if not choice.names:
            entries = session.tables(choice.schemas)
            kept = [t for t in entries if not choice.excludes([t.name, *t.other_names])]
            for table in (table for table in kept if choice.excludes(table.partitions)):
                raise InputError(
                    f"--exclude-table matches a partition of {printable(table.name)}, which is "
                    "compared as a whole",
                    "Exclude that table too, and name the partitions to compare with --table.",
                )
            return kept
        own: dict[str, str] = {}
        if self._selection.folds_names:
            listed = [*session.views(), *(table.name for table in session.tables(()))]
            # Among names that normalize alike, the one that was given wins.
            own = {name(each): each for each in sorted(listed, key=choice.names.__contains__)}
        return [TableEntry(own.get(name(table), table)) for table in choice.names]

    def _open(self, session: Session, entries: Sequence[TableEntry]) -> list[tuple[str, OpenTable]]:
        tables = sorted((t.name for t in entries if not t.skipped), key=self._selection.name)
        if not tables:
            why = "".join(f"; {printable(t.name)} is skipped: {t.skipped}" for t in entries[:1])
            raise InputError(
                f"{self.name} has no tables to compare{why}",
                "Check the URL, --schema and --exclude-table.",
            )
        if len(tables) > MAX_TABLES:
            raise LimitExceeded(
                f"{self.name} is over the limit of {MAX_TABLES:,} tables in one run",
                "Leave some for another run, with --schema, --exclude-table or --table.",
            )
        Selection(self._selection.folds_names).check(self.name, tables)
        return [(table, session.open(table, self._selection)) for table in tables]

    def _inspect(self, session: Session) -> list[OpenTable]:
        opened = self._open(session, entries := self._list(session))
        known = [SourceTable(*pair, self._selection, self._is_several) for pair in opened]
        if len({table.identity for table in known}) < len(opened):
            raise InputError(f"a table of {self.name} is named twice", "Check --table.")
        coverages = {name: table.coverage() for name, table in opened}
        description = describe_tables(known, entries, coverages, self._selection)
        tables = [table for _, table in opened]
        if isinstance(session, ServerSession):
            description = replace(description, replication=session.replication(tables))
        self._tables, self._description = known, description
        return tables

    def _writer(self) -> TableWriter:
        replication = self.describe().replication
        tables, warn = self._tables, self._warn
        return TableWriter(self._engine, self.name, tables, warn, self._timeout, replication)
