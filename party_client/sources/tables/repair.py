"""Turns a repair's deletes and updates into steps, in an order that their constraints allow."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from party_client.sources import rows
from party_client.sources.tables.cascades import CascadeGuard, EditsByTable
from party_client.sources.tables.editor import Edit, TableEditor
from party_client.sources.tables.engine import Identity, Session
from party_client.sources.tables.order import (
    ancestry,
    folded_key,
    has_cycle,
    insertion_order,
    parents_first,
    self_parents,
)
from party_client.sources.tables.steps import Step, Write
from setrelay.errors import Refused
from setrelay.text import listing, printable


class Repair:
    """The steps for some edits of the run's tables. It raises Refused if they could do harm.

    The `early` steps free unique values for the inserts. The `late` ones may need inserted rows.
    Those that may do both are also among the `freeing` ones, which a run tries before the inserts.
    """

    def __init__(
        self, session: Session, tables: Mapping[Identity, TableEditor], edits: EditsByTable
    ) -> None:
        self._tables, self._edits = tables, edits
        self.guard = CascadeGuard(session, tables, edits)
        for identity, own in edits.items():
            if any(edit.new is None for edit in own):
                _check_recordable(tables[identity])
        self.early: list[Step] = []
        self.late: list[Step] = []
        self.freeing: list[Step] = []
        if any(edits.values()):
            self._arrange()

    def after_inserts(self, failed: Sequence[Step]) -> list[Step]:
        """What a run has left to do, if of the early and the freeing steps, these have `failed`."""
        unmade = set(map(id, failed))
        made = {(w.editor, w.row) for s in self.freeing if id(s) not in unmade for w in s.writes}
        late = (
            replace(step, writes=[w for w in step.writes if (w.editor, w.row) not in made])
            for step in self.late
        )
        return [*(s for s in self.early if id(s) in unmade), *(s for s in late if s.writes)]

    def _arrange(self) -> None:
        parents = {i: {key.identity for key in t.references} for i, t in self._tables.items()}
        groups, updates = parents_first(parents), list[Step]()
        deserted: list[Step] = []
        awaited: set[Identity] = set()
        rekeyed: list[tuple[Identity, Edit]] = []
        for identity in (identity for group in groups for identity in group):
            table, taken = self._tables[identity], None
            for edit in _givers_first([e for e in self._edits[identity] if e.new]):
                if (identity, edit.old) in self.guard.rekeyed:
                    rekeyed.append((identity, edit))
                    continue
                left = {key.identity for key in table.changed_references(edit)}
                # A row's old parent can be deleted only after the row is updated.
                awaited.update(*(ancestry(each, parents) for each in left & parents.keys()))
                step = Step([self._write(identity, edit)])
                if (identity, edit.old) in self.guard.deserted:
                    deserted.append(step)
                    continue
                (self.late if left else updates).append(step)
                if left:
                    taken = _inserted_values(table) if taken is None else taken
                    old = rows.parse(edit.old)
                    if any((name, rows.encode(old[name])) in taken for name in edit.changed):
                        self.freeing.append(step)
        self.late += deserted
        self.freeing += deserted
        for group in reversed(groups):
            (self.early if awaited.isdisjoint(group) else self.late).extend(self._deletes(group))
            for identity in () if awaited.isdisjoint(group) else group:
                self.freeing += [Step([self._write(identity, e)]) for e in self._retaken(identity)]
        self.early += updates
        if rekeyed:
            # Children go first, so that a cascade finds none.
            rekeyed.reverse()
            rekeyed.sort(key=lambda pair: bool(self.guard.threatened(*pair)))
            self.early.append(self._together(rekeyed))

    def _retaken(self, identity: Identity) -> list[Edit]:
        """The deletes whose key a row to insert has, as a collation may see it."""
        table = self._tables[identity]
        layout, added = table.table.layout, table.inserter.table.layout
        deletes = [edit for edit in self._edits[identity] if edit.new is None]
        if not (deletes and layout.key and set(layout.key) <= set(added.names)):
            return []
        gone = [edit.old for edit in deletes]
        old = zip(*(layout.cells(gone, name) for name in layout.key), strict=True)
        new = zip(*(added.cells(table.inserter.items, name) for name in layout.key), strict=True)
        taken = set(map(folded_key, new))
        return [edit for edit, key in zip(deletes, old, strict=True) if folded_key(key) in taken]

    def _deletes(self, group: Sequence[Identity]) -> list[Step]:
        deletes, is_cyclic, looped = [], len(group) > 1, set[bytes]()
        for identity in group:
            table = self._tables[identity]
            edits = [edit for edit in self._edits[identity] if edit.new is None]
            layout, items = table.table.layout, [edit.old for edit in edits]
            order = list(insertion_order(layout, items, table.self_references, None))
            is_cyclic |= has_cycle(layout, items, table.self_references)
            # InnoDB takes a row that refers to itself for a child that would be orphaned.
            if not table.statements.checks_deferred_keys:
                looped.update(items[i] for i in self_parents(layout, items, table.self_references))
            deletes += [(identity, edits[place]) for place in reversed(order)]
        if is_cyclic and deletes:
            return [self._together(deletes)]
        return [Step([self._write(i, edit)], is_joint=edit.old in looped) for i, edit in deletes]

    def _together(self, edits: Sequence[tuple[Identity, Edit]]) -> Step:
        """One step for rows that refer to one another, so that none can go first."""
        by_table: dict[Identity, list[Edit]] = {}
        for identity, edit in edits:
            by_table.setdefault(identity, []).append(edit)
        return Step(
            list(self._joint_writes(edits, list(by_table))),
            is_joint=True,
            strangers=list(self.guard.strangers(by_table)),
            orphans=[query for i, own in by_table.items() for query in self._orphans(i, own)],
        )

    def _joint_writes(
        self, edits: Sequence[tuple[Identity, Edit]], tables: Sequence[Identity]
    ) -> Iterator[Write]:
        """Where a delete would at once set the link of a row that is yet to go, clear that first.

        Otherwise that row's own delete would no longer find it as it was read.
        """
        last = []
        for identity, edit in edits:
            table, links = self._tables[identity], self.guard.unlinked.get((identity, edit.old))
            if not links:
                last.append(self._write(identity, edit, tables))
            elif not self.guard.has_unique_key(identity, edit, links):
                # Cleared, it might look like another row. No row refers to it, so it can go now.
                yield self._write(identity, edit, tables)
            else:
                clearing = table.statements.update(
                    edit.stored, dict.fromkeys(sorted(links)), (), ()
                )
                yield Write(clearing, table, "update", edit.old, edit.copies)
                cells = zip(table.table.layout.names, edit.stored, strict=True)
                cleared = replace(edit, stored=[None if n in links else c for n, c in cells])
                last.append(self._write(identity, cleared, tables))
        yield from last

    def _orphans(self, identity: Identity, edits: Sequence[Edit]) -> Iterator[str]:
        table = self._tables[identity]
        layout = table.table.layout
        for key in () if table.statements.checks_deferred_keys else table.references:
            moved = [edit for edit in edits if table.changes(edit, key.columns.values())]
            if records := [layout.record(edit.new) for edit in moved if edit.new]:
                yield table.statements.orphans(records, key.sql, key.columns)

    def _write(self, identity: Identity, edit: Edit, alongside: Sequence[Identity] = ()) -> Write:
        """An edit's SQL. It does nothing if it would orphan a row of a table not `alongside`."""
        table = self._tables[identity]
        keys = self.guard.threatened(identity, edit)
        conditions = [
            self.guard.childless(identity, edit, key)
            for key in keys
            if key.identity not in alongside
        ]
        statement = table.statement(edit, conditions)
        return Write(statement, table, "update" if edit.new else "delete", edit.old, edit.copies)


def _check_recordable(editor: TableEditor) -> None:
    if hidden := editor.table.catalog.hidden_columns():
        raise Refused(
            f"the plan removes rows from {editor.table.source}, which hides "
            f"{printable(listing(hidden))}, so undo could not put them back",
            "Nothing was written. Repair the table beneath it, with --columns if need be.",
        )


def _inserted_values(table: TableEditor) -> set[tuple[str, bytes]]:
    """Each column and value of the rows to be inserted, other than nulls."""
    added = (rows.parse(item).items() for item in table.inserter.items)
    return {(name, rows.encode(value)) for row in added for name, value in row if value is not None}


def _givers_first(updates: Sequence[Edit]) -> list[Edit]:
    """Order updates so that a row gives up a possibly unique value before another takes it."""
    givers, takers = defaultdict(list), defaultdict(list)
    for place, edit in enumerate(updates):
        old, new = rows.parse(edit.old), rows.parse(edit.new or b"")
        for name in edit.changed:
            givers[name, rows.encode(old[name])].append(place)
            takers[name, rows.encode(new[name])].append(place)
    order = TopologicalSorter(dict.fromkeys(range(len(updates)), ()))
    for value in givers.keys() & takers.keys():
        if len(givers[value]) == len(takers[value]) == 1:
            order.add(takers[value][0], givers[value][0])
    with contextlib.suppress(CycleError):
        order.prepare()
    places: dict[int, None] = {}
    while ready := order.get_ready():
        places |= dict.fromkeys(sorted(ready))
        order.done(*ready)
    return [updates[place] for place in places | dict.fromkeys(range(len(updates)))]
