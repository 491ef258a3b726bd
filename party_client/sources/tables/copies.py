"""Brings the number of copies of a repeated row to what the plan asks."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from party_client.sources.tables.editor import AlikeRows, Edit, TableEditor, likeness
from party_client.sources.tables.steps import Step, Write
from party_client.sources.undo_record import Change
from setrelay.errors import Refused
from setrelay.text import printable


class Copies:
    """The copies that one table has too many or too few of, after its other edits and inserts.

    `surplus` are deletes, still to be ordered and guarded. `steps` do the rest. A script cannot
    look at the table after its inserts and updates, so it gives their rows as `coming`: a whole
    item for each copy, by its item in the plan.
    """

    def __init__(self, editor: TableEditor, coming: dict[bytes, list[bytes]] | None = None) -> None:
        self._editor, counts = editor, editor.plan.counts
        self._held = editor.held(list(counts))
        self.surplus: list[Edit] = []
        self.steps: list[Step] = []
        self.changed = Counter[bytes]()
        by_item = defaultdict[bytes, list[AlikeRows]](list)
        for each in self._held:
            by_item[each.planned].append(each)
        for item, wanted in counts.items():
            held, unstored = by_item[item], (coming or {}).get(item, [])
            if (count := sum(each.copies for each in held) + len(unstored)) in (0, wanted):
                continue
            self.changed[item] = abs(count - wanted)
            if unstored:
                self._adjust_unstored(unstored[0], count, wanted)
            elif count > wanted:
                self._remove(held, count - wanted)
            else:
                self._add(held, wanted - count)

    def merged_with(self, changes: Sequence[Change]) -> list[Change]:
        """The table's other changes and these, once made. A copy that came and went nets out."""
        if not self.changed:
            return list(changes)
        editor, table = self._editor, self._editor.known.table
        before, after = _wholes(self._held), _wholes(now := editor.held(list(editor.plan.counts)))
        totals = Counter[bytes]()
        for each in now:
            totals[each.planned] += each.copies
        for each in self._held:
            if totals[each.planned] != editor.plan.counts[each.planned]:
                raise editor.kept_error(each.whole, "delete" if self.surplus else "insert")
        own = Counter(change.new for change in changes if change.new in before)
        gone, merged = before - after, []
        for change in changes:
            if change.new and gone[change.new]:
                gone[change.new] -= 1
                change = change._replace(new=None)
            if change.old or change.new:
                merged.append(change)
        others = {row: min(before[row] - own[row], after[row]) for row in before | after}
        spelled = defaultdict[bytes, list[bytes | None]](list)
        for edit in self.surplus:
            spelled[edit.old] += [editor.spelling(edit)] * edit.copies
        for row, count in gone.items():
            ways = (spelled[row] + [None] * count)[:count]
            merged += [Change(table, row, None, spelling, others[row]) for spelling in ways]
        return merged + [
            Change(table, None, r, None, others[r]) for r in (after - before).elements()
        ]

    def _remove(self, held: Sequence[AlikeRows], count: int) -> None:
        self._editor.counted(held)
        for stored, whole, planned, copies in reversed(held):
            if going := min(copies, count):
                if going < copies:
                    self._check_not_view(whole)
                self.surplus.append(Edit(stored, planned, whole, None, going, copies - going))
                count -= going

    def _add(self, held: Sequence[AlikeRows], count: int) -> None:
        editor, row = self._editor, held[0].whole
        spellings = editor.plan.copy_spellings.get(held[0].planned, ())
        if editor.known.has_spellings and len(spellings) >= count:
            statements = (editor.restoring(row, spelling) for spelling in spellings[-count:])
            self.steps += [Step([Write(each, editor, "insert", row, 1)]) for each in statements]
            return
        # Columns that inserts leave to their defaults are not copied, so they tell no rows apart.
        names, inserting = self._editor.table.layout.names, self._editor.inserter.table
        places = list(map(names.index, inserting.layout.names))
        records = [[each.stored[place] for place in places] for each in held]
        pairs = zip(held, map(likeness, records), strict=True)
        alike = sum(each.copies for each, own in pairs if own == likeness(records[0]))
        condition = inserting.statements().guard(records[0])
        self.steps += self._doubling(held[0].whole, condition, alike, alike + count)

    def _adjust_unstored(self, item: bytes, count: int, wanted: int) -> None:
        editor, inserting = self._editor, self._editor.inserter.table
        record = inserting.layout.spelled.get(item) or inserting.layout.record(item)
        condition = inserting.statements().like(record, (), editor.inserter.additions.ignored)
        if count < wanted:
            self.steps += self._doubling(item, condition, count, wanted)
            return
        self._check_not_view(item)
        if editor.table.catalog.referrers(everywhere=True):
            raise Refused(
                f"a script cannot both write and thin out the copies of {printable(item, 100)} in "
                f"{editor.table.source}, which other tables refer to",
                "Nothing was written. Use sync, without --sql.",
            )
        statement = editor.statements.delete_copies(condition, count - wanted, wanted, ())
        self.steps.append(Step([Write(statement, editor, "delete", item, count - wanted)]))

    def _doubling(self, item: bytes, condition: str, count: int, wanted: int) -> Iterator[Step]:
        statements = self._editor.inserter.table.statements()
        while more := min(count, wanted - count):
            statement = statements.insert_copies(condition, more, count)
            yield Step([Write(statement, self._editor, "insert", item, more)])
            count += more

    def _check_not_view(self, item: bytes) -> None:
        if (table := self._editor.table).coverage().is_view:
            raise Refused(
                f"only some copies of {printable(item, 100)} are to go from "
                f"{table.source}, and a view cannot tell them apart",
                "Nothing was written. Repair the table beneath it.",
            )


def _wholes(held: Sequence[AlikeRows]) -> Counter[bytes]:
    return Counter(each.whole for each in held for _ in range(each.copies))
