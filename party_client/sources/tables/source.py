"""One table or several as a source, whichever engine holds them."""

import contextlib
import json
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from party_client.observer import Warn
from party_client.sources.additions import Additions, unfit_item
from party_client.sources.base import Description
from party_client.sources.edits import Edits
from party_client.sources.files.output import new_file
from party_client.sources.rows import tag
from party_client.sources.rows.selection import Selection
from party_client.sources.run_lock import run_lock
from party_client.sources.state import state_file
from party_client.sources.tables.children import hold_back
from party_client.sources.tables.editing import Editing
from party_client.sources.tables.engine import Engine, Identity, Session, Transaction, name_in
from party_client.sources.tables.insertion import Insertion, insert
from party_client.sources.tables.member import Member
from party_client.sources.tables.order import parents_first
from party_client.sources.tables.repair import Repair
from party_client.sources.undo_record import RunChanges
from party_client.sources.waiting import PATIENCE_SECONDS, retrying
from setrelay.algebra.items import Items
from setrelay.errors import InputError, LimitExceeded
from setrelay.text import printable

MAX_TABLES = 500


class Tables:
    """With no `tables` it has all. Unless it has one by name, each row is tagged with its own."""

    def __init__(
        self,
        engine: Engine,
        tables: Sequence[str],
        selection: Selection,
        warn: Warn,
        timeout: float,
    ) -> None:
        self._engine, self._tables, self._selection = engine, tables, selection
        self._warn, self._timeout = warn, timeout
        self._is_several = len(tables) != 1
        self.name = (
            printable(engine.place) if self._is_several else name_in(engine.place, tables[0])
        )
        self._description = Description()
        self._members: list[Member] = []

    @contextlib.contextmanager
    def reserve(self, role: str) -> Iterator[None]:
        with self._engine.begin(self.name, writing=True) as session:
            found = {table.identity().exact: table.source for _, table in self._open(session)}
        with contextlib.ExitStack() as locks:
            for identity, name in sorted(found.items()):
                places = [state_file(identity, "lock")]
                locks.enter_context(run_lock(places, name, role, self._timeout, self._warn))
            yield

    def read(self) -> Iterator[Items]:
        with self._engine.begin(self.name, writing=False) as session:
            tables = self._learn(session)
            count, expected = 0, sum(max(0, table.estimated_rows()) for table in tables)
            session.take_snapshot(tables)
            for member, table in zip(self._members, tables, strict=True):
                for batch in member.items(table):
                    count += len(batch)
                    share = min(1, count / expected) if expected else None
                    self._description = replace(self._description, share_read=share)
                    yield batch

    def spellings(self, items: Iterable[bytes]) -> dict[bytes, bytes]:
        spelled = [member for member in self._members if member.has_spellings]
        found: dict[bytes, bytes] = {}
        if spelled and (wanted := set(items)):
            for member in spelled:
                if tag.rows_of(member.shape.table, wanted):
                    with self._engine.begin(self.name, writing=False) as session:
                        found |= member.spellings(session, self._engine.kind, wanted)
        return found

    def add(self, additions: Additions) -> None:
        if additions.items:
            retrying(lambda: self._try_to_add(additions), min(self._timeout, PATIENCE_SECONDS))

    def repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        patience = min(self._timeout, PATIENCE_SECONDS)
        return retrying(lambda: self._try_to_repair(additions, edits), patience)

    def script(self, additions: Additions, edits: Edits) -> str:
        with self._engine.begin(self.name, writing=False) as session:
            parts = self._insertions(session, additions)
            tables = self._editings(session, parts, edits)
            for table in tables.values():
                table.found()
            repair = Repair(session, tables)
            statements = [each for step in repair.early for each in step.statements]
            for group in self._groups(parts, additions):
                statements += repair.inserts(group)
            statements += [each for step in repair.late for each in step.statements]
            start, end = session.frame()
        return "\n".join([start, *(f"{statement};" for statement in statements), end, ""])

    def identity(self) -> str:
        with self._engine.begin(self.name, writing=False) as session:
            return session.identity()

    def describe(self) -> Description:
        if not self._members:
            with self._engine.begin(self.name, writing=False) as session:
                self._learn(session)
        return self._description

    def note_conflicts(self, keys: Sequence[bytes], writing: bool) -> None:
        for member in self._members:
            member.note_conflicts(keys, writing, self._warn)

    def prepare_export(self) -> None:
        """It is read again."""
        if self._is_several:
            raise InputError("--output takes the rows of one table", "Give one --table.")

    def export(self, items: Sequence[bytes], output: Path) -> None:
        with self._engine.begin(self.name, writing=False) as session, new_file(output) as file:
            [table], [member] = self._learn(session), self._members
            session.take_snapshot([table])
            for batch in member.items(table):
                file.write(b"\n".join([*batch, b""]))
            for item in items:
                if not self._selection.ignored:
                    table.layout.record(member.own_item(item))
                file.write(item.replace(b"\n", b" ") + b"\n")

    def _open(self, session: Session) -> list[tuple[str, Transaction]]:
        tables = sorted(self._tables or session.tables(), key=self._selection.name)
        if not tables:
            raise InputError(f"{self.name} has no tables", "Check the URL.")
        if len(tables) > MAX_TABLES:
            raise LimitExceeded(
                f"{self.name} is over the limit of {MAX_TABLES:,} tables in one run",
                "Name some of them with --table, and the rest in another run.",
            )
        if self._selection.folds_names:
            own = {self._selection.name(table): table for table in session.tables()}
            tables = [own.get(self._selection.name(table), table) for table in tables]
        Selection(self._selection.folds_names).check(self.name, tables)
        return [(table, session.open(table, self._selection)) for table in tables]

    def _learn(self, session: Session) -> list[Transaction]:
        opened, selection = self._open(session), self._selection
        self._members = [Member(*pair, selection, self._is_several) for pair in opened]
        if len({member.identity for member in self._members}) < len(opened):
            raise InputError(f"a table of {self.name} is named twice", "Check --table.")
        members, settings = self._members, {"--format": "table"}
        if self._is_several:
            checksums = {m.shape.table: _checksum(selection.compared(m.columns)) for m in members}
            settings["tables"] = json.dumps(checksums, separators=(",", ":"))
            keys = {member.shape.table or "": member.key for member in members}
            self._description = Description(settings, table_keys=keys)
        else:
            settings["columns"] = ", ".join(
                name if name.isidentifier() else json.dumps(name)
                for name in selection.compared(members[0].columns)
            )
            self._description = Description(settings, members[0].columns, members[0].key)
        return [table for _, table in opened]

    def _try_to_add(self, additions: Additions) -> None:
        with self._engine.begin(self.name, writing=True) as session:
            parts = self._insertions(session, additions)
            for group in self._groups(parts, additions):
                insert(session, [parts[identity] for identity in group])
            session.commit()

    def _try_to_repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        with self._engine.begin(self.name, writing=True) as session:
            parts = self._insertions(session, additions)
            tables = self._editings(session, parts, edits)
            for table in tables.values():
                table.lock()
            found = sum((table.found() for table in tables.values()), Counter[bytes]())
            repair = Repair(session, tables)
            postponed = [step for step, _ in repair.carry_out(repair.early)]
            for group in self._groups(parts, additions):
                insert(session, [parts[identity] for identity in group])
            repair.finish([*postponed, *repair.late])
            changes = [c for table in tables.values() for c in table.read_back(additions.items)]
            with edits.keep(RunChanges(changes)) if found else contextlib.nullcontext():
                session.commit()
            return found

    def _insertions(self, session: Session, additions: Additions) -> dict[Identity, Insertion]:
        if not self._members:
            self._learn(session)
        for item in additions.items if (tables := self._description.table_keys) else ():
            if tag.table_of(item) not in tables:
                raise unfit_item(item, f"a row of {self.name}")
        kind = self._engine.kind
        return {m.identity: m.insertion(session, kind, additions) for m in self._members}

    def _editings(
        self, session: Session, parts: Mapping[Identity, Insertion], edits: Edits
    ) -> dict[Identity, Editing]:
        kind = self._engine.kind
        return {
            m.identity: Editing(session, kind, m, parts[m.identity], edits) for m in self._members
        }

    def _groups(
        self, parts: Mapping[Identity, Insertion], additions: Additions
    ) -> Iterator[list[Identity]]:
        """Parents first. Each group comes without the rows that have to be held back."""
        members = {member.identity: member for member in self._members}
        parents = {identity: self._parents(part, parts) for identity, part in parts.items()}
        unsettled = {i: list(part.additions.disputed) for i, part in parts.items()}
        for group in parents_first(parents):
            # Within a cycle, each row that is held back can hold back more.
            planned = None
            while planned is not (planned := additions.items):
                for identity in group:
                    part = parts[identity]
                    held = hold_back(part.transaction, part.additions, unsettled, self._warn)
                    members[identity].held_back += held
                    unsettled[identity] += held
                if len(group) == 1:
                    break
            yield group

    def _parents(self, child: Insertion, parts: Mapping[Identity, Insertion]) -> set[Identity]:
        references = child.transaction.references()
        for reference in references if child.items else ():
            if (parent := parts.get(reference.identity)) and parent.additions.ignored & set(
                reference.columns
            ):
                raise InputError(
                    f"{child.transaction.source} refers to a column of "
                    f"{printable(reference.parent)} that is ignored, and may differ here",
                    "No row was added. Take that column out of --ignore-columns.",
                )
        return {reference.identity for reference in references}


def _checksum(columns: Sequence[str]) -> str:
    """The columns of many tables would not fit in a message."""
    return f"{zlib.crc32(json.dumps(columns).encode()):08x}"
