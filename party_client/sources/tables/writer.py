"""Writes a plan into a source's tables, in one transaction, or as a script."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from party_client.observer import Warn
from party_client.sources.additions import Additions, unfit_item
from party_client.sources.edits import Edits
from party_client.sources.replication import Replication
from party_client.sources.rows import tag
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.copies import Copies
from party_client.sources.tables.editor import TableEditor
from party_client.sources.tables.engine import Engine, Identity, Session
from party_client.sources.tables.hold_back import hold_back
from party_client.sources.tables.inserter import TableInserter, insert
from party_client.sources.tables.order import parents_first
from party_client.sources.tables.repair import Repair
from party_client.sources.tables.script import Script
from party_client.sources.tables.server import ServerSession
from party_client.sources.tables.side_effects import SideEffectCheck
from party_client.sources.tables.source_table import SourceTable
from party_client.sources.tables.steps import StepRunner
from party_client.sources.undo_record import Change, RunChanges
from party_client.sources.waiting import PATIENCE_SECONDS, retrying
from setrelay.errors import InputError
from setrelay.text import listing, printable

Inserters = Mapping[Identity, TableInserter]


class TableWriter:
    """The writing half of a source of tables. `name` is the source's, for messages."""

    def __init__(
        self,
        engine: Engine,
        name: str,
        tables: Sequence[SourceTable],
        warn: Warn,
        timeout: float,
        replication: Replication,
    ) -> None:
        self._replication = replication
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
            editors = self._editors(session, parts, edits, locks=False)
            for editor in editors.values():
                editor.counted(editor.edits)
            is_replica = self._replication.is_written_as_replica(additions.follows_party)
            return Script(session, editors).text(self._groups(parts, additions), is_replica)

    @contextlib.contextmanager
    def _writing(self, additions: Additions) -> Iterator[Session]:
        with self._engine.begin(self._name, writing=True) as session:
            state, notice = self._replication, None
            if state.grant:
                notice = (
                    f"if {self._name} is a replica, this write has left an errant GTID. "
                    f"To let setrelay see that, run there: {state.grant}"
                )
            is_replica = state.is_written_as_replica(additions.follows_party)
            if is_replica and isinstance(session, ServerSession):
                tables = [session.open(table.table, Selection()) for table in self._tables]
                notice = session.write_beside_replication(tables, additions.follows_party)
                additions.confirm()
            yield session
        if notice:
            self._warn(notice)

    def _try_to_add(self, additions: Additions) -> None:
        with self._writing(additions) as session:
            parts = self._inserters(session, additions)
            check = SideEffectCheck(session, self._name, [part.table for part in parts.values()])
            for group in self._groups(parts, additions):
                insert(session, check, [parts[identity] for identity in group])
            session.commit()
        if warning := check.warning():
            self._warn(warning)

    def _try_to_repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        with self._writing(additions) as session:
            parts = self._inserters(session, additions)
            editors = self._editors(session, parts, edits, locks=True)
            check = SideEffectCheck(session, self._name, [e.table for e in editors.values()])
            runner, found = StepRunner(session, check), Counter[bytes]()
            for editor in editors.values():
                found.update(editor.counted(editor.edits))
            repair = Repair(session, editors, {i: e.edits for i, e in editors.items()})
            failed = [step for step, _ in runner.carry_out([*repair.early, *repair.freeing])]
            for group in self._groups(parts, additions):
                insert(session, check, [parts[identity] for identity in group])
            runner.finish(repair.after_inserts(failed))
            made = {i: editor.read_back(additions.items) for i, editor in editors.items()}

            copies = {identity: Copies(editor) for identity, editor in editors.items()}
            thinning = Repair(session, editors, {i: each.surplus for i, each in copies.items()})
            runner.finish([*thinning.early, *(s for each in copies.values() for s in each.steps)])
            changes = []
            for identity, each in copies.items():
                changes += each.merged_with(made[identity])
                found.update(each.changed)

            for editor in editors.values():
                if (numbers := editor.new_numbers()) and editor.table.ids_may_collide(numbers):
                    editor.table.advance_sequences(numbers)
            lasting = [] if additions.is_undo else list(_hard_to_undo(editors, changes))
            is_unlogged = self._replication.is_also_primary and additions.follows_party
            run = RunChanges(changes, is_unlogged=is_unlogged)
            with edits.keep(run) if changes else contextlib.nullcontext():
                session.commit()
        for warning in filter(None, [check.warning(), *lasting]):
            self._warn(warning)
        return found

    def _inserters(self, session: Session, additions: Additions) -> dict[Identity, TableInserter]:
        for item in (
            additions.items if (tables := {t.shape.table for t in self._tables} - {None}) else ()
        ):
            if tag.table_of(item) not in tables:
                raise unfit_item(tag.untagged(item), f"a row of a table of {self._name}")
        return {t.identity: t.inserter(session, additions) for t in self._tables}

    def _editors(
        self, session: Session, parts: Inserters, edits: Edits, locks: bool
    ) -> dict[Identity, TableEditor]:
        return {
            table.identity: TableEditor(session, table, parts[table.identity], edits, locks)
            for table in self._tables
        }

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


def _hard_to_undo(
    editors: Mapping[Identity, TableEditor], changes: Sequence[Change]
) -> Iterator[str]:
    """A warning for each view that took rows, and may not be able to delete them again."""
    for editor in editors.values():
        added = [c for c in changes if c.table == editor.known.table and c.old is None]
        if not (added and editor.table.coverage().is_view):
            continue
        catalog = editor.table.catalog
        parents = {key.identity for key in editor.references}
        if hidden := catalog.hidden_columns():
            why = f"it hides {printable(listing(hidden))}"
        elif any(change.others for change in added):
            why = "it cannot tell them from their older copies"
        elif any(key.identity in parents for key in catalog.referrers()):
            why = "rows of its table may refer to them"
        else:
            continue
        yield (
            f"undo may be unable to remove the rows that were added through the view "
            f"{editor.table.source}, since {why}. Repair its table, where that matters."
        )
