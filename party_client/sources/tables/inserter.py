"""Adds rows to a table that others are writing to."""

from collections import Counter
from collections.abc import Iterator, Sequence

from party_client.index.batches import batches_of
from party_client.sources import rows
from party_client.sources.additions import Additions
from party_client.sources.rows import values
from party_client.sources.tables.engine import OpenTable, RowRefused, Session, refusal
from party_client.sources.tables.layout import Record
from party_client.sources.tables.side_effects import SideEffectCheck
from setrelay.text import listing, printable


def insert(session: Session, check: SideEffectCheck, parts: Sequence["TableInserter"]) -> None:
    """Insert into one table, or several that refer to one another. The caller commits."""
    for part in parts:
        part.table.await_writers(part.additions.key)
        part.recheck()
    if colliding := [p for p in parts if p.items and p.table.ids_may_collide(p.items)]:
        # Advance the sequences before the insert, or another writer could get one of our ids.
        # But try the rows first, or a row that is then refused could use up a sequence.
        _try(session, check, parts, keep=False)
        for part in colliding:
            part.table.advance_sequences(part.items)
            part.recheck()
    # This ends, since each retry has fewer items.
    while not _try(session, check, parts, keep=True):
        pass


def _try(
    session: Session, check: SideEffectCheck, parts: Sequence["TableInserter"], *, keep: bool
) -> bool:
    """Try the inserts once. Returns False, with none made, if another writer changed the plan."""
    if not (planned := [(part, part.items) for part in parts if part.items]):
        return True
    first, items = planned[0]
    try:
        with first.table.savepoint(keep=keep):
            with check.expecting((part.table, "insert", len(own)) for part, own in planned):
                if len(planned) == 1:
                    first.table.insert(items)
                else:
                    session.insert_cyclic([(part.table, items) for part, items in planned])
            for part, items in planned:
                part.verify(items)
    except RowRefused:
        for part, _ in planned:
            part.recheck()
        if all(part.items is items for part, items in planned):
            raise
        return False
    return True


def records_like(
    table: OpenTable, items: Sequence[bytes], additions: Additions
) -> Iterator[Sequence[Record]]:
    """The records that equal one of `items` or have its key, and maybe others."""
    layout, loose = table.layout, additions.normalized
    names = additions.key or layout.key or layout.read_by(values.plain)
    # A null equals nothing in SQL, and SQL does not know how texts are normalized.
    usable = [
        name
        for name in names
        if name in layout.names
        and name not in additions.ignored
        and all(
            isinstance(cell, rows.Number | bytes) if loose else cell is not None
            for cell in layout.cells(items, name)
        )
    ]
    return table.look_up(items, usable)


class TableInserter:
    """Checks the rows to be added to one table against what it holds, before and after."""

    def __init__(self, table: OpenTable, additions: Additions) -> None:
        self.table, self.additions = table, additions
        self._layout, self._source = table.layout, table.source

    @property
    def items(self) -> Sequence[bytes]:
        return self.additions.items

    def recheck(self) -> None:
        """Tell the plan about stored rows that duplicate or conflict with those that it adds."""
        if items := self.additions.items:
            for stored in self._stored(items):
                self._notice(stored)

    def verify(self, items: Sequence[bytes]) -> None:
        """Read the rows back. A row that was altered on insert would differ in every round."""
        added, wanted = {self._compared(item): item for item in items}, Counter(items)
        copies, same_key = dict.fromkeys(items, 0), []
        for batch in self._stored(items):
            for stored in batch:
                if item := added.get(self._compared(stored)):
                    copies[item] += 1
                elif self.additions.key:
                    same_key.append(stored)
        for item, count in copies.items():
            if count < wanted[item]:
                raise self._changed_error(item)
            if count > wanted[item]:
                raise self._added_meanwhile(item)
        # Only now is it sure that none of these is an added row that a trigger has changed.
        self._notice(same_key)
        if self.additions.items is not items:
            raise self._added_meanwhile(min(set(items) - set(self.additions.items)))

    def _stored(self, items: Sequence[bytes]) -> Iterator[list[bytes]]:
        return map(self._layout.items, records_like(self.table, items, self.additions))

    def _compared(self, item: bytes) -> bytes:
        if not (ignored := self.additions.ignored):
            return item
        return rows.encode({n: value for n, value in rows.parse(item).items() if n not in ignored})

    def _notice(self, stored: list[bytes]) -> None:
        for batch in batches_of(stored):
            self.additions.notice(batch)

    def _added_meanwhile(self, item: bytes) -> RowRefused:
        return RowRefused(
            f"the row {printable(item, 200)} was added to {self._source} during the round",
            "No row was added. Run the command again.",
        )

    def _changed_error(self, item: bytes) -> RowRefused:
        """The error for a row that was not stored as sent, with what changed if a key finds it."""
        key, sent = self.additions.key or self._layout.key, rows.parse(self._compared(item))
        triggers = printable(listing(names)) if (names := self.table.catalog.triggers()) else None
        for batch in self._stored([item]) if key else ():
            for stored in map(rows.parse, batch):
                changed = [n for n in sent if rows.encode(stored[n]) != rows.encode(sent[n])]
                if not set(changed) & set(key):
                    changes = [f"{n} as {rows.encode(stored[n]).decode()}" for n in changed]
                    why = f"it would store {listing(changes)}"
                    if not triggers:
                        return refusal(self._source, item, why)
                    cure = (
                        f"If that is meant, give --ignore-columns {printable(','.join(changed))}."
                    )
                    return refusal(self._source, item, f"{why}; its triggers are {triggers}", cure)
        cause = f"a trigger ({triggers})" if triggers else "a trigger"
        return refusal(self._source, item, f"a column's type or {cause} would change or drop it")
