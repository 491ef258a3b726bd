"""Writes a plan into a source's tables, in one transaction, or as a script."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from party_client.observer import Warn
from party_client.sources.additions import Additions, unfit_item
from party_client.sources.edits import Edits
from party_client.sources.rows import tag
from party_client.sources.tables.editor import TableEditor
from party_client.sources.tables.engine import Engine, Identity, Session
from party_client.sources.tables.hold_back import hold_back
from party_client.sources.tables.inserter import TableInserter, insert
from party_client.sources.tables.order import parents_first
from party_client.sources.tables.repair import Repair
from party_client.sources.tables.source_table import SourceTable
from party_client.sources.undo_record import RunChanges
from party_client.sources.waiting import PATIENCE_SECONDS, retrying
from setrelay.errors import InputError
from setrelay.text import printable

Inserters = Mapping[Identity, TableInserter]


class TableWriter:
    """The writing half of a source of tables. `name` is the source's, for messages."""

    def __init__(
        self, engine: Engine, name: str, tables: Sequence[SourceTable], warn: Warn, timeout: float
    ) -> None:
        self._engine, self._name, self._tables, self._warn = engine, name, tables, warn
        self._patience = min(timeout, PATIENCE_SECONDS)

    def add(self, additions: Additions) -> None:
        if additions.items:
            retrying(lambda: self._try_to_add(additions), self._patience)

    def repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        return retrying(lambda: self._try_to_repair(additions, edits), self._patience)

    def script(self, additions: Additions, edits: Edits) -> str:
        with self._engine.begin(self._name, writing=False) as session:
            parts = self._inserters(session, additions)
            editors = self._editors(session, parts, edits)
            for editor in editors.values():
                editor.found()
            repair = Repair(session, editors)
            statements = [each for step in repair.early for each in step.statements]
            for group in self._groups(parts, additions):
                statements += repair.inserts(group)
            statements += [each for step in repair.late for each in step.statements]
            written = [e.table for e in editors.values() if e.edits or e.inserter.items]
            return session.script(written, statements)

    def _try_to_add(self, additions: Additions) -> None:
        with self._engine.begin(self._name, writing=True) as session:
            parts = self._inserters(session, additions)
            for group in self._groups(parts, additions):
                insert(session, [parts[identity] for identity in group])
            session.commit()

    def _try_to_repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        with self._engine.begin(self._name, writing=True) as session:
            parts = self._inserters(session, additions)
            editors = self._editors(session, parts, edits)
            for editor in editors.values():
                editor.lock()
            found = sum((editor.found() for editor in editors.values()), Counter[bytes]())
            repair = Repair(session, editors)
            postponed = [step for step, _ in repair.carry_out(repair.early)]
            for group in self._groups(parts, additions):
                insert(session, [parts[identity] for identity in group])
            repair.finish([*postponed, *repair.late])
            changes = [c for each in editors.values() for c in each.read_back(additions.items)]
            with edits.keep(RunChanges(changes)) if found else contextlib.nullcontext():
                session.commit()
            return found

    def _inserters(self, session: Session, additions: Additions) -> dict[Identity, TableInserter]:
        for item in (
            additions.items if (tables := {t.shape.table for t in self._tables} - {None}) else ()
        ):
            if tag.table_of(item) not in tables:
                raise unfit_item(item, f"a row of {self._name}")
        return {t.identity: t.inserter(session, additions) for t in self._tables}

    def _editors(
        self, session: Session, parts: Inserters, edits: Edits
    ) -> dict[Identity, TableEditor]:
        return {t.identity: TableEditor(session, t, parts[t.identity], edits) for t in self._tables}

    def _groups(self, parts: Inserters, additions: Additions) -> Iterator[list[Identity]]:
        """The groups of tables, parents first. It holds back rows before it yields each group."""
        tables = {table.identity: table for table in self._tables}
        parents = {identity: self._parents(part, parts) for identity, part in parts.items()}
        unsettled = {i: list(part.additions.disputed) for i, part in parts.items()}
        for group in parents_first(parents):
            # Within a cycle, each row that is held back can hold back more.
            planned = None
            while planned is not (planned := additions.items):
                for identity in group:
                    part = parts[identity]
                    held = hold_back(part.table, part.additions, unsettled, self._warn)
                    tables[identity].held_back += held
                    unsettled[identity] += held
                if len(group) == 1:
                    break
            yield group

    def _parents(self, child: TableInserter, parts: Inserters) -> set[Identity]:
        references = child.table.catalog.references()
        for reference in references if child.items else ():
            if (parent := parts.get(reference.identity)) and parent.additions.ignored & set(
                reference.columns
            ):
                raise InputError(
                    f"{child.table.source} refers to a column of "
                    f"{printable(reference.table)} that is ignored, and may differ here",
                    "No row was added. Take that column out of --ignore-columns.",
                )
        return {reference.identity for reference in references}
