"""Adds rows to a table that others are writing to."""

from collections import Counter
from collections.abc import Iterator, Sequence

from party_client.index.batches import batches_of
from party_client.sources import rows
from party_client.sources.additions import Additions
from party_client.sources.rows import values
from party_client.sources.tables.engine import RowRefused, Session, Transaction, refusal
from party_client.sources.tables.layout import Record
from setrelay.text import listing, printable


def insert(session: Session, parts: Sequence["Insertion"]) -> None:
    """Into one table, or several that refer to one another. It leaves the commit to the caller."""
    for part in parts:
        part.transaction.await_writers(part.additions.key)
        part.look()
    if issuing := [p for p in parts if p.items and p.transaction.could_issue(p.items)]:
        # Claimed afterwards, a number could go to another writer meanwhile. Claimed untried,
        # a row that is then refused could have used up the sequence.
        _try(session, parts, keep=False)
        for part in issuing:
            part.transaction.claim_numbers(part.items)
            part.look()
    # Each failure leaves fewer items.
    while not _try(session, parts, keep=True):
        pass


def _try(session: Session, parts: Sequence["Insertion"], *, keep: bool) -> bool:
    """False, with nothing inserted, if another writer's row has changed the plan."""
    if not (planned := [(part, part.items) for part in parts if part.items]):
        return True
    first, items = planned[0]
    try:
        with first.transaction.attempt(keep=keep):
            if len(planned) == 1:
                first.transaction.insert(items)
            else:
                session.insert_together([(part.transaction, items) for part, items in planned])
            for part, items in planned:
                part.verify(items)
    except RowRefused:
        for part, _ in planned:
            part.look()
        if all(part.items is items for part, items in planned):
            raise
        return False
    return True


def records_like(
    transaction: Transaction, items: Sequence[bytes], additions: Additions
) -> Iterator[Sequence[Record]]:
    """At least the table's records that are, or have the key of, one of `items`."""
    layout, loose = transaction.layout, additions.normalized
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
    return transaction.look_up(items, usable)


class Insertion:
    """What one table is to get."""

    def __init__(self, transaction: Transaction, additions: Additions) -> None:
        self.transaction, self.additions = transaction, additions
        self._layout, self._source = transaction.layout, transaction.source

    @property
    def items(self) -> Sequence[bytes]:
        return self.additions.items

    def look(self) -> None:
        """Tell the plan of the rows that would double or rival those that it adds."""
        if items := self.additions.items:
            for stored in self._stored(items):
                self._notice(stored)

    def verify(self, items: Sequence[bytes]) -> None:
        """Read the rows back. One that was changed on its way in would be missing for ever."""
        added, wanted = {self._compared(item): item for item in items}, Counter(items)
        copies, rivals = dict.fromkeys(items, 0), []
        for batch in self._stored(items):
            for stored in batch:
                if item := added.get(self._compared(stored)):
                    copies[item] += 1
                elif self.additions.key:
                    rivals.append(stored)
        for item, count in copies.items():
            if count < wanted[item]:
                raise self._changed(item)
            if count > wanted[item]:
                raise self._overtaken(item)
        # Only now is it sure that none of these is an added row that a trigger has changed.
        self._notice(rivals)
        if self.additions.items is not items:
            raise self._overtaken(min(set(items) - set(self.additions.items)))

    def _stored(self, items: Sequence[bytes]) -> Iterator[list[bytes]]:
        return map(self._layout.items, records_like(self.transaction, items, self.additions))

    def _compared(self, item: bytes) -> bytes:
        if not (ignored := self.additions.ignored):
            return item
        return rows.encode({n: value for n, value in rows.parse(item).items() if n not in ignored})

    def _notice(self, stored: list[bytes]) -> None:
        for batch in batches_of(stored):
            self.additions.notice(batch)

    def _overtaken(self, item: bytes) -> RowRefused:
        return RowRefused(
            f"the row {printable(item, 200)} was added to {self._source} during the round",
            "No row was added. Run the command again.",
        )

    def _changed(self, item: bytes) -> RowRefused:
        """What became of a row, as far as its key can tell."""
        key, sent = self.additions.key or self._layout.key, rows.parse(self._compared(item))
        triggers = printable(listing(names)) if (names := self.transaction.triggers()) else None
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
