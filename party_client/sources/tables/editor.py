"""Finds, locks and checks the rows of one table that a repair deletes or updates."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from party_client.sources import rows
from party_client.sources.edits import Edits, Finder
from party_client.sources.rows import tag
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import ForeignKey, RowRefused, Session, Verb, refusal
from party_client.sources.tables.inserter import TableInserter, records_like
from party_client.sources.tables.layout import Record
from party_client.sources.tables.side_effects import TRIGGERS_OFF
from party_client.sources.tables.source_table import SourceTable
from party_client.sources.tables.spelling import as_spelled, spellings_in
from party_client.sources.undo_record import Change
from setrelay.algebra.items import Items
from setrelay.text import listing, printable

ROWS_IN_A_QUERY = 100


class AlikeRows(NamedTuple):
    """Stored rows that are alike in every column: their record, whole item and item in the plan."""

    stored: Record
    whole: bytes
    planned: bytes
    copies: int


@dataclass(frozen=True)
class Edit:
    """One delete or update: the stored record, its item in the plan, and its old and new row.

    It writes this many `copies` of the row, and leaves the `spared` ones.
    """

    stored: Record
    planned: bytes
    old: bytes
    new: bytes | None
    copies: int
    spared: int = 0

    @cached_property
    def changed(self) -> list[str]:
        old, new = rows.parse(self.old), rows.parse(self.new) if self.new else {}
        return [n for n in old if n not in new or rows.encode(old[n]) != rows.encode(new[n])]


class TableEditor:
    """The deletes and updates of one table. It works on whole rows, whichever columns are compared.

    With `locks`, it locks the rows that it finds.
    """

    def __init__(
        self,
        session: Session,
        known: SourceTable,
        inserter: TableInserter,
        edits: Edits,
        locks: bool,
    ) -> None:
        self.known, self.inserter, self.plan = known, inserter, edits.of(known.shape)
        self._session, self._locks = session, locks
        self.table = session.open(known.table, Selection())
        self.statements, self._layout = self.table.statements(), self.table.layout
        self.edits = [
            Edit(stored, planned, whole, self.plan.successor(whole, planned), copies)
            for stored, whole, planned, copies in self.held(list(self.plan.successors))
        ]

    @cached_property
    def references(self) -> list[ForeignKey]:
        return self.table.catalog.references()

    @property
    def self_references(self) -> list[ForeignKey]:
        return [key for key in self.references if key.identity == self.known.identity]

    def changed_references(self, edit: Edit) -> list[ForeignKey]:
        return [key for key in self.references if self.changes(edit, key.columns.values())]

    def changes(self, edit: Edit, columns: Iterable[str]) -> bool:
        """Whether an edit may change one of the columns, which may be generated."""
        names = self._layout.names
        inputs = ([name] if name in names else self._generated.get(name, names) for name in columns)
        return edit.new is None or any(name in edit.changed for own in inputs for name in own)

    def held(self, planned: Sequence[bytes]) -> list[AlikeRows]:
        """The stored copies of these items."""
        found = self._find(planned, self._like(planned))
        if not self._locks:
            return found
        records = [each.stored for each in found]
        starts = range(0, len(records), ROWS_IN_A_QUERY)
        queries = (self.statements.locking(records[i : i + ROWS_IN_A_QUERY]) for i in starts)
        return self._find(planned, map(self._session.fetch, queries))

    def counted(self, found: Iterable[Edit | AlikeRows]) -> Counter[bytes]:
        copies = [each.planned for each in found for _ in range(each.copies)]
        return self.plan.counted(copies, self.table.source)

    def statement(self, edit: Edit, conditions: Sequence[str]) -> str:
        if edit.spared:
            alike = self.statements.guard(edit.stored)
            return self.statements.delete_copies(alike, edit.copies, edit.spared, conditions)
        if edit.new is None:
            return self.statements.delete(edit.stored, conditions)
        layout, sent = self._layout, self.plan.successors[edit.planned]
        spelling = self.plan.spellings.get(sent or b"")
        record = as_spelled(layout, self._session.kind, edit.new, spelling or b"")
        changed, shape = edit.changed, self.known.shape
        cells = {n: cell for n, cell in zip(layout.names, record, strict=True) if n in changed}
        compared = shape.selection.compared(layout.names)
        kept = [n for n in layout.names if n not in cells and shape.selection.name(n) in compared]
        return self.statements.update(edit.stored, cells, kept, conditions)

    def new_numbers(self) -> list[bytes]:
        """Rows with only the numbers that updates write, for the sequences to move past."""
        found, blank = [], dict.fromkeys(self._layout.names)
        for edit in self.edits:
            new = rows.parse(edit.new) if edit.new else {}
            if own := {n: new[n] for n in edit.changed if isinstance(new.get(n), rows.Number)}:
                found.append(rows.encode(blank | own))
        return found

    def read_back(self, added: Sequence[bytes]) -> list[Change]:
        """Check that the rows are as planned, and return the changes. `added` is as received."""
        olds = [edit.planned for edit in self.edits]
        for left in self._find(olds, self._like(olds)):
            verb: Verb = "update" if self.plan.successors[left.planned] else "delete"
            raise self.kept_error(left.whole, verb)
        table, successors = self.known.table, [self.plan.successors[old] for old in olds]
        wholes, stored = self._as_stored(list(filter(None, successors)))
        changes = []
        for edit, sent in zip(self.edits, successors, strict=True):
            new = edit.new if edit.new in wholes else sent and stored[sent]
            changes += [Change(table, edit.old, new, self.spelling(edit))] * edit.copies
        return changes + [Change(table, None, row) for row in self._added(added)]

    def spelling(self, edit: Edit) -> bytes | None:
        """How the old row was stored, if that is not as it is compared."""
        if not any(column.spell for column in self._layout.columns):
            return None
        found = spellings_in(self._layout, self._session.kind, [edit.stored], {edit.old})
        return dict(found).get(edit.old)

    def restoring(self, row: bytes, spelling: bytes | None) -> str:
        """The statement that stores a copy of a whole row as it was spelled."""
        record = as_spelled(self._layout, self._session.kind, row, spelling or b"")
        return self.statements.insert_anyway(record)

    def kept_error(self, item: bytes, verb: Verb) -> RowRefused:
        """The error for a row that a statement left as it was."""
        why = f"a trigger, a rule, a policy or a row that refers to it would prevent the {verb}"
        return self._refusal(item, why, verb, TRIGGERS_OFF)

    @cached_property
    def _generated(self) -> Mapping[str, Set[str]]:
        return self.table.catalog.generated_columns()

    def _added(self, added: Sequence[bytes]) -> Sequence[bytes]:
        inserter = self.inserter
        if inserter.table.layout.names == self._layout.names and not inserter.additions.ignored:
            # The inserter has read back every column already.
            return inserter.items
        own = tag.rows_of(self.known.shape.table, added)
        _, stored = self._as_stored(own)
        return [stored[item] for item in own]

    def _as_stored(self, sent: Sequence[bytes]) -> tuple[set[bytes], dict[bytes, bytes]]:
        """The whole rows that match these items, and one of them for each item."""
        found = self._find(sent, self._like(sent))
        stored = {each.planned: each.whole for each in found}
        for item in sent:
            if item not in stored:
                why = "a column's type or a trigger would change or drop it"
                raise self._refusal(item, why, "update", "Give --ignore-columns for what they set.")
        return {each.whole for each in found}, stored

    def _like(self, sent: Sequence[bytes]) -> Iterator[Sequence[Record]]:
        blank, shape = dict.fromkeys(self._layout.names), self.known.shape
        own = (rows.parse(shape.inward(item, self._layout.names, None)) for item in sent)
        if padded := [rows.encode(blank | row) for row in own]:
            yield from records_like(self.table, padded, self.inserter.additions)

    def _find(
        self, planned: Sequence[bytes], batches: Iterator[Sequence[Record]]
    ) -> list[AlikeRows]:
        finder, found = Finder(planned, self.plan.hashes), dict[Hashable, AlikeRows]()
        for records in filter(None, batches):
            items = self._layout.items(records)
            for place, item in finder.find(self.plan.outward(Items.of(items))).items():
                earlier = found.get(alike := likeness(records[place]))
                copies = earlier.copies + 1 if earlier else 1
                found[alike] = AlikeRows(records[place], items[place], item, copies)
        return list(found.values())

    def _refusal(self, item: bytes, why: str, verb: Verb, cure: str) -> RowRefused:
        if not (triggers := self.table.catalog.triggers([verb])):
            return refusal(self.table.source, item, why)
        why += f"; its triggers are {printable(listing(triggers))}"
        return refusal(self.table.source, item, why, cure)


def likeness(record: Iterable[object]) -> Hashable:
    """Equal for the records that one guard finds. In Python, NaN differs from itself."""
    return tuple(cell if cell == cell else ... for cell in record)
