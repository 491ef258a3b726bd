"""Orders a repair's deletes and updates, and keeps them from cascading to other rows."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from party_client.sources import rows
from party_client.sources.tables.editor import ROWS_IN_A_QUERY, Edit, TableEditor
from party_client.sources.tables.engine import ForeignKey, Identity, RowRefused, Session, refusal
from party_client.sources.tables.order import ancestry, has_cycle, insertion_order, parents_first
from setrelay.errors import Refused
from setrelay.text import printable


class Step(NamedTuple):
    """Statements that succeed or fail together, with one of their rows for an error message."""

    statements: Sequence[str]
    editor: TableEditor
    row: bytes


class Repair:
    """The deletes and updates of all tables, in an order that their constraints allow.

    The `early` steps free unique values for the inserts. The `late` ones may need inserted rows.
    """

    def __init__(self, session: Session, tables: Mapping[Identity, TableEditor]) -> None:
        self._session, self._tables = session, tables
        self._references = {i: each.table.catalog.references() for i, each in tables.items()}
        self._referrers = {
            i: each.table.catalog.referrers(everywhere=True)
            for i, each in tables.items()
            if each.edits
        }
        for identity in self._referrers:
            self._refuse_cascades(identity)
        self.early: list[Step] = []
        self.late: list[Step] = []
        self._arrange()

    def carry_out(self, steps: Sequence[Step]) -> list[tuple[Step, RowRefused]]:
        """Run the steps, retrying while any succeeds. Returns those that still fail."""
        while 0 < len(failures := list(self._failures(steps))) < len(steps):
            steps = [step for step, _ in reversed(failures)]
        return failures

    def finish(self, steps: Sequence[Step]) -> None:
        for step, error in self.carry_out(steps):
            raise refusal(step.editor.table.source, step.row, error.cause)

    def inserts(self, group: Sequence[Identity]) -> list[str]:
        """A script's INSERT statements for one table, or several that refer to one another."""
        statements, advances = [], []
        for identity in group:
            part = self._tables[identity].inserter
            layout, items, own = part.table.layout, part.items, part.table.statements()
            key = [name for name in part.additions.key if name in layout.names]
            for place in insertion_order(layout, items, self._self_references(identity), None):
                statements.append(
                    own.insert(layout.spelled.get(items[place]) or layout.record(items[place]), key)
                )
            advances += own.after_inserts(items) if items else []
        return [
            *(self._session.defer_foreign_keys(statements) if len(group) > 1 else statements),
            *advances,
        ]

    def _self_references(self, identity: Identity) -> list[ForeignKey]:
        return [each for each in self._references[identity] if each.identity == identity]

    def _arrange(self) -> None:
        parents = {i: {each.identity for each in own} for i, own in self._references.items()}
        groups, updates = parents_first(parents), list[Step]()
        awaited: set[Identity] = set()
        for identity in (identity for group in groups for identity in group):
            table = self._tables[identity]
            for edit in _givers_first([edit for edit in _distinct(table.edits) if edit.new]):
                changed = set(edit.changed)
                left = {
                    each.identity
                    for each in self._references[identity]
                    if not changed.isdisjoint(each.columns.values())
                }
                # A row's old parent can be deleted only after the row is updated.
                awaited.update(*(ancestry(each, parents) for each in left & parents.keys()))
                step = Step([self._statement(identity, edit, set())], table, edit.old)
                (self.late if left else updates).append(step)
        for group in reversed(groups):
            (self.early if awaited.isdisjoint(group) else self.late).extend(self._deletes(group))
        self.early += updates

    def _deletes(self, group: Sequence[Identity]) -> Iterator[Step]:
        deletes, is_cyclic = [], len(group) > 1
        for identity in group:
            table, self_references = self._tables[identity], self._self_references(identity)
            edits = [edit for edit in _distinct(table.edits) if edit.new is None]
            layout, items = table.table.layout, [edit.old for edit in edits]
            order = list(insertion_order(layout, items, self_references, None))
            is_cyclic |= has_cycle(layout, items, self_references, order)
            deletes += [(identity, edits[place]) for place in reversed(order)]
        alongside = set(group) if is_cyclic else set()
        steps = [
            Step([self._statement(i, edit, alongside)], self._tables[i], edit.old)
            for i, edit in deletes
        ]
        if is_cyclic and steps:
            together = self._session.defer_foreign_keys([step.statements[0] for step in steps])
            steps = [steps[0]._replace(statements=together)]
        return iter(steps)

    def _statement(self, identity: Identity, edit: Edit, alongside: Set[Identity]) -> str:
        """An edit's SQL. It does nothing if it would orphan a row of a table not `alongside`."""
        table, conditions = self._tables[identity], []
        for referrer in self._referrers[identity]:
            if referrer.identity not in alongside and _removes_parent(edit, referrer):
                select = f"SELECT 1 AS one FROM {referrer.sql}"
                children = table.statements.referring(select, referrer.columns, [edit.stored])
                if referrer.identity == identity:
                    children += f" AND ({table.statements.guard(edit.stored)}) IS NOT TRUE"
                # With a LIMIT, MySQL lets a statement look at its own table.
                conditions.append(f"NOT EXISTS (SELECT 1 FROM ({children} LIMIT 1) AS children)")
        return table.statement(edit, conditions)

    def _refuse_cascades(self, identity: Identity) -> None:
        parent = self._tables[identity]
        for referrer in self._referrers[identity]:
            records = [edit.stored for edit in parent.edits if _removes_parent(edit, referrer)]
            child = self._tables.get(referrer.identity)
            columns = set(referrer.columns.values())
            leaving = {e.old for e in child.edits if columns & set(e.changed)} if child else set()
            select = child.statements.select if child else f"SELECT 1 FROM {referrer.sql}"
            for first in range(0, len(records), ROWS_IN_A_QUERY):
                some = records[first : first + ROWS_IN_A_QUERY]
                query = parent.statements.referring(select, referrer.columns, some)
                found = self._session.fetch(
                    f"{query} LIMIT {len(child.edits if child else ()) + 1}"
                )
                staying = set(child.table.layout.items(found)) - leaving if child else set()
                if staying or (found and not child):
                    example = f", such as {printable(min(staying), 100)}," if staying else ""
                    raise Refused(
                        f"rows of {printable(referrer.table)} that the plan leaves{example} "
                        f"refer to rows that it removes or changes in {parent.table.source}",
                        "Nothing was written. "
                        + (
                            "Remove those rows, or restore the rows that they refer to."
                            if child
                            else "Repair both tables in one run, or remove those rows first."
                        ),
                    )

    def _failures(self, steps: Sequence[Step]) -> Iterator[tuple[Step, RowRefused]]:
        if not steps:
            return
        try:
            with steps[0].editor.table.savepoint(keep=True):
                self._session.execute([each for step in steps for each in step.statements])
        except RowRefused as error:
            if len(steps) == 1:
                yield steps[0], error
            else:
                yield from self._failures(steps[: len(steps) // 2])
                yield from self._failures(steps[len(steps) // 2 :])


def _distinct(edits: Sequence[Edit]) -> list[Edit]:
    """One edit for each distinct row, since one statement changes every copy."""
    return list({tuple(edit.stored): edit for edit in edits}.values())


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


def _removes_parent(edit: Edit, referrer: ForeignKey) -> bool:
    return edit.new is None or not referrer.columns.keys().isdisjoint(edit.changed)
