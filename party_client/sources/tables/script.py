"""Writes a repair as a script, which may be run much later and cannot look at what it did."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from party_client.sources import rows
from party_client.sources.edits import Finder
from party_client.sources.tables.copies import Copies
from party_client.sources.tables.editor import ROWS_IN_A_QUERY, TableEditor
from party_client.sources.tables.engine import Identity, Session, Verb
from party_client.sources.tables.order import folded_key, has_cycle, insertion_order
from party_client.sources.tables.repair import Repair
from party_client.sources.tables.steps import Step
from setrelay.algebra.items import Items
from setrelay.errors import Refused
from setrelay.text import listing, printable

_STRANGER = "setrelay: a row outside the plan now refers to a row that it removes or changes"
_ORPHAN = "setrelay: a foreign key of a row of the plan now refers to no row"


class Script:
    """The script for the edits and inserts of the run's tables."""

    def __init__(self, session: Session, tables: Mapping[Identity, TableEditor]) -> None:
        self._session, self._tables = session, tables
        self._statements: list[str] = []
        self._verbs = defaultdict[TableEditor, set[Verb]](set)

    def text(self, groups: Iterable[Sequence[Identity]], is_replica: bool) -> str:
        """The whole script. `groups` are the tables in the order of their inserts."""
        session, tables = self._session, self._tables
        repair = Repair(session, tables, {i: table.edits for i, table in tables.items()})
        self._check_keys_are_free(repair.late)
        self._lock(repair)
        self._add(repair.early)
        for group in groups:
            self._insert([tables[identity] for identity in group])
        self._add(repair.late)
        copies = {identity: Copies(table, _coming(table)) for identity, table in tables.items()}
        thinning = Repair(session, tables, {i: each.surplus for i, each in copies.items()})
        self._lock(thinning)
        self._add([*thinning.early, *(step for each in copies.values() for step in each.steps)])
        for table in tables.values():
            if numbers := table.new_numbers():
                self._statements += table.statements.after_inserts(numbers)
        written = [editor.table for editor in self._verbs]
        return "".join(self._notes()) + session.script(written, self._statements, is_replica)

    def _check_keys_are_free(self, late: Sequence[Step]) -> None:
        """Refuse an insert that would do nothing, since a row with its key goes only later.

        That takes a collation to which two keys, such as `a` and `A`, are the same.
        """
        going = defaultdict[TableEditor, list[bytes]](list)
        for write in (write for step in late for write in step.writes if write.verb == "delete"):
            going[write.editor].append(write.row)
        for editor, olds in going.items():
            part, own = editor.inserter, editor.inserter.table.statements()
            layout = part.table.layout
            if not (key := [name for name in part.additions.key if name in layout.names]):
                continue
            taken = zip(*(editor.table.layout.cells(olds, name) for name in key), strict=True)
            keys = zip(*(layout.cells(part.items, name) for name in key), strict=True)
            alike = set(map(folded_key, taken))
            for item, cells in zip(part.items, keys, strict=True):
                if folded_key(cells) in alike and self._session.fetch(
                    f"{own.select} WHERE {own.like(layout.record(item), key)}"
                ):
                    raise Refused(
                        f"{editor.table.source} takes the key of {printable(item, 100)} for that "
                        "of a row which can be removed only after the inserts",
                        "Nothing was written. Change that key by hand, and run again.",
                    )

    def _lock(self, repair: Repair) -> None:
        """Wait for whoever is adding a child, which a statement's own condition would not see."""
        for identity, table in self._tables.items():
            if table.statements.patient_lock:
                records = [edit.stored for edit in repair.guard.parents(identity)]
                for first in range(0, len(records), ROWS_IN_A_QUERY):
                    some = records[first : first + ROWS_IN_A_QUERY]
                    self._statements.append(table.statements.awaiting(some))

    def _add(self, steps: Sequence[Step]) -> None:
        for step in steps:
            for write in step.writes:
                self._verbs[write.editor].add(write.verb)
            own, statements = step.writes[0].editor.statements, [w.statement for w in step.writes]
            self._statements += [
                *(own.fail_if(query, _STRANGER) for query in step.strangers),
                *(self._session.defer_foreign_keys(statements) if step.is_joint else statements),
                *(own.fail_if(query, _ORPHAN) for query in step.orphans),
            ]

    def _insert(self, group: Sequence[TableEditor]) -> None:
        inserts, afterwards, is_cyclic = [], [], len(group) > 1
        for editor in (editor for editor in group if editor.inserter.items):
            self._verbs[editor].add("insert")
            part = editor.inserter
            layout, items, own = part.table.layout, part.items, part.table.statements()
            key = [name for name in part.additions.key if name in layout.names]
            order = insertion_order(layout, items, editor.self_references, None)
            records = [layout.spelled.get(items[i]) or layout.record(items[i]) for i in order]
            inserts += [own.insert(record, key) for record in records]
            is_cyclic = is_cyclic or has_cycle(layout, items, editor.self_references)
            if is_cyclic and not own.checks_deferred_keys:
                orphans = (
                    own.orphans(records, each.sql, each.columns) for each in editor.references
                )
                afterwards += [own.fail_if(query, _ORPHAN) for query in orphans]
            afterwards += own.after_inserts(items)
        self._statements += self._session.defer_foreign_keys(inserts) if is_cyclic else inserts
        self._statements += afterwards

    def _notes(self) -> Iterator[str]:
        for editor, verbs in self._verbs.items():
            if names := editor.table.catalog.triggers(verbs):
                yield (
                    f"-- Nothing checks what the triggers of {printable(editor.known.table)} "
                    f"write: {printable(listing(names))}\n"
                )


def _coming(editor: TableEditor) -> dict[bytes, list[bytes]]:
    """The copies of counted rows that the script writes, each with the columns of an insert."""
    plan, names = editor.plan, editor.inserter.table.layout.names
    if not plan.counts:
        return {}
    written = list(editor.inserter.items)
    for edit in editor.edits:
        if edit.new:
            row = rows.parse(edit.new)
            written += [rows.encode({name: row[name] for name in names})] * edit.copies
    coming, finder = defaultdict(list), Finder(plan.counts, plan.hashes)
    for place, item in finder.find(plan.outward(Items.of(written))).items() if written else ():
        coming[item].append(written[place])
    return coming
