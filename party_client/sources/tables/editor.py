"""Finds, locks and checks the rows of one table that a repair deletes or updates."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from party_client.sources import rows
from party_client.sources.edits import Edits, Finder
from party_client.sources.rows import tag
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import RowRefused, Session, refusal
from party_client.sources.tables.inserter import TableInserter, records_like
from party_client.sources.tables.layout import Record
from party_client.sources.tables.source_table import SourceTable
from party_client.sources.tables.spelling import as_spelled, spellings_in
from party_client.sources.undo_record import Change
from setrelay.algebra.items import Items
from setrelay.text import listing, printable

ROWS_IN_A_QUERY = 100


@dataclass(frozen=True)
class Edit:
    """One delete or update: the stored record, its item in the plan, and its old and new row."""

    stored: Record
    planned: bytes
    old: bytes
    new: bytes | None

    @property
    def changed(self) -> list[str]:
        old, new = rows.parse(self.old), rows.parse(self.new) if self.new else {}
        return [n for n in old if n not in new or rows.encode(old[n]) != rows.encode(new[n])]


class TableEditor:
    """The deletes and updates of one table. `edits` has one for each copy of a row.

    It works on whole rows, whichever columns are compared.
    """

    def __init__(
        self, session: Session, known: SourceTable, inserter: TableInserter, edits: Edits
    ) -> None:
        self.known, self.inserter = known, inserter
        self._session, self._plan = session, edits.of(known.shape)
        self.table = session.open(known.table, Selection())
        self.statements, self._layout = self.table.statements(), self.table.layout
        self.edits = self._edits(self._like(list(self._plan.successors)))

    def lock(self) -> None:
        """Lock the rows to edit, and drop the edits of those that have changed meanwhile."""
        records = list(dict.fromkeys(tuple(edit.stored) for edit in self.edits))
        starts = range(0, len(records), ROWS_IN_A_QUERY)
        queries = (self.statements.locking(records[i : i + ROWS_IN_A_QUERY]) for i in starts)
        self.edits = self._edits(map(self._session.fetch, queries))

    def found(self) -> Counter[bytes]:
        return self._plan.counted([edit.planned for edit in self.edits], self.table.source)

    def statement(self, edit: Edit, conditions: Sequence[str]) -> str:
        if edit.new is None:
            return self.statements.delete(edit.stored, conditions)
        layout, sent = self._layout, self._plan.successors[edit.planned]
        spelling = self._plan.spellings.get(sent or b"")
        record = as_spelled(layout, self._session.kind, edit.new, spelling or b"")
        changed, shape = edit.changed, self.known.shape
        cells = {n: cell for n, cell in zip(layout.names, record, strict=True) if n in changed}
        compared = shape.selection.compared(layout.names)
        kept = [n for n in layout.names if n not in cells and shape.selection.name(n) in compared]
        return self.statements.update(edit.stored, cells, kept, conditions)

    def read_back(self, added: Sequence[bytes]) -> list[Change]:
        """Check that the rows are as planned, and return the changes. `added` is as received."""
        plan, table = self._plan, self.known.table
        if left := self._edits(self._like([edit.planned for edit in self.edits])):
            raise self._refusal(
                left[0].old, "a trigger, a rule or an inheriting table would keep it"
            )
        successors = [plan.successors[edit.planned] for edit in self.edits]
        own = tag.rows_of(self.known.shape.table, added)
        wanted = [*filter(None, successors), *own]
        finder, stored = Finder(wanted, plan.hashes), dict[bytes, bytes]()
        for records in self._like(wanted):
            items = self._layout.items(records)
            stored |= {
                new: items[i] for i, new in finder.find(plan.outward(Items.of(items))).items()
            }
        for item in wanted:
            if item not in stored:
                raise self._refusal(item, "a column's type or a trigger would change or drop it")
        records, olds = [edit.stored for edit in self.edits], {edit.old for edit in self.edits}
        spelled = (
            dict(spellings_in(self._layout, self._session.kind, records, olds)) if olds else {}
        )
        return [
            Change(table, edit.old, new and stored[new], spelled.get(edit.old))
            for edit, new in zip(self.edits, successors, strict=True)
        ] + [Change(table, None, stored[item]) for item in own]

    def _like(self, sent: Sequence[bytes]) -> Iterator[Sequence[Record]]:
        blank, shape = dict.fromkeys(self._layout.names), self.known.shape
        own = (rows.parse(shape.inward(item, self._layout.names, None)) for item in sent)
        if padded := [rows.encode(blank | row) for row in own]:
            yield from records_like(self.table, padded, self.inserter.additions)

    def _edits(self, batches: Iterator[Sequence[Record]]) -> list[Edit]:
        found = []
        for records in filter(None, batches):
            items = self._layout.items(records)
            for place, planned in self._plan.find(Items.of(items)).items():
                new = self._plan.successor(items[place], planned)
                found.append(Edit(records[place], planned, items[place], new))
        return found

    def _refusal(self, item: bytes, why: str) -> RowRefused:
        if not (triggers := self.table.catalog.triggers()):
            return refusal(self.table.source, item, why)
        why += f"; its triggers are {printable(listing(triggers))}"
        return refusal(self.table.source, item, why, "Give --ignore-columns for what they set.")
