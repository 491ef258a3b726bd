"""Finds the rows that a delete or a change of a key would cascade to, by the catalog."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set

from party_client.sources import rows
from party_client.sources.tables.editor import ROWS_IN_A_QUERY, Edit, TableEditor
from party_client.sources.tables.engine import ForeignKey, Identity, Session
from setrelay.errors import Refused
from setrelay.text import printable

EditsByTable = Mapping[Identity, Sequence[Edit]]


class CascadeGuard:
    """Keeps edits away from rows that others refer to. It raises Refused if one would cascade.

    `rekeyed` has the old rows of the updates that change a key in a parent and its children alike.
    `deserted` has those of the updates that can follow once their children have moved elsewhere.
    `unlinked` has the rows to delete in which the delete of a parent would first set some columns.
    """

    def __init__(
        self, session: Session, tables: Mapping[Identity, TableEditor], edits: EditsByTable
    ) -> None:
        self._session, self._tables, self._edits = session, tables, edits
        self._referrers = {
            identity: tables[identity].table.catalog.referrers(everywhere=True)
            for identity, own in edits.items()
            if own
        }
        self.rekeyed: set[tuple[Identity, bytes]] = set()
        self.deserted: set[tuple[Identity, bytes]] = set()
        self.unlinked: dict[tuple[Identity, bytes], set[str]] = {}
        for identity, referrers in self._referrers.items():
            for referrer in referrers:
                self._check(identity, referrer)

    def parents(self, identity: Identity) -> list[Edit]:
        """The table's edits that take away a key which a row could refer to."""
        return [edit for edit in self._edits[identity] if self.threatened(identity, edit)]

    def threatened(self, identity: Identity, edit: Edit) -> list[ForeignKey]:
        """The foreign keys that would lose a parent by this edit."""
        table = self._tables[identity]
        return [key for key in self._referrers[identity] if table.changes(edit, key.columns)]

    def has_unique_key(self, identity: Identity, edit: Edit, but: Set[str]) -> bool:
        """Whether the row's columns, `but` for these, are sure to tell it from all others."""
        layout = self._tables[identity].table.layout
        cells = zip(layout.names, edit.stored, strict=True)
        filled = {name for name, cell in cells if cell is not None} - but
        keys = [layout.key, *(list(key.columns) for key in self._referrers[identity])]
        return any(key and filled.issuperset(key) for key in keys)

    def childless(self, identity: Identity, edit: Edit, referrer: ForeignKey) -> str:
        """The condition that no other row refers to this one."""
        children = self._children(identity, [edit], referrer)
        if referrer.identity == identity:
            children += f" AND ({self._tables[identity].statements.guard(edit.stored)}) IS NOT TRUE"
        # With a LIMIT, MySQL lets a statement look at its own table.
        return f"NOT EXISTS (SELECT 1 FROM ({children} LIMIT 1) AS children)"

    def strangers(self, edits: EditsByTable) -> Iterator[str]:
        """Queries for the rows that refer to what these edits take away, other than their own."""
        for identity, own in edits.items():
            for referrer in self._referrers[identity] if own else ():
                if parents := self._changing(identity, own, referrer.columns):
                    query = self._children(identity, parents, referrer)
                    if planned := edits.get(referrer.identity):
                        child = self._tables[referrer.identity].statements
                        query += f" AND ({child.any_of([e.stored for e in planned])}) IS NOT TRUE"
                    yield query

    def _children(self, identity: Identity, edits: Sequence[Edit], referrer: ForeignKey) -> str:
        select, records = f"SELECT 1 AS one FROM {referrer.sql}", [edit.stored for edit in edits]
        return self._tables[identity].statements.referring(select, referrer.columns, records)

    def _changing(
        self, identity: Identity, edits: Sequence[Edit], columns: Iterable[str]
    ) -> list[Edit]:
        return [edit for edit in edits if self._tables[identity].changes(edit, columns)]

    def _check(self, identity: Identity, referrer: ForeignKey) -> None:
        parents = self._changing(identity, self._edits[identity], referrer.columns)
        planned = self._edits.get(referrer.identity, ())
        leaving = self._changing(referrer.identity, planned, referrer.columns.values())
        updates = [edit for edit in parents if edit.new]
        orphans = self._found(identity, [e for e in parents if not e.new], referrer, leaving)
        for edit in leaving if referrer.sets_at_once else ():
            if not edit.new and edit.old in orphans:
                links = self.unlinked.setdefault((referrer.identity, edit.old), set())
                links.update(referrer.columns.values())
        found = self._found(identity, updates, referrer, leaving)
        if not (following := [edit for edit in leaving if edit.new and edit.old in found]):
            return
        if self._can_rekey(identity, updates, referrer):
            self.rekeyed |= {(identity, edit.old) for edit in updates}
            self.rekeyed |= {(referrer.identity, edit.old) for edit in following}
        elif self._move_elsewhere(identity, updates, following, referrer):
            self.deserted |= {(identity, edit.old) for edit in updates}
        else:
            raise Refused(
                f"the plan changes keys of {self._tables[identity].table.source} that rows of "
                f"{printable(referrer.table)} refer to, and those are generated or pass from one "
                "row to another",
                "Nothing was written. Change those keys by hand, and run again.",
            )

    def _found(
        self,
        identity: Identity,
        parents: Sequence[Edit],
        referrer: ForeignKey,
        leaving: Sequence[Edit],
    ) -> set[bytes]:
        """The rows that refer to the `parents`. Raises unless all are among those `leaving`."""
        parent, child = self._tables[identity], self._tables.get(referrer.identity)
        select = child.statements.select if child else f"SELECT 1 FROM {referrer.sql}"
        allowed, most = {edit.old for edit in leaving}, sum(edit.copies for edit in leaving)
        children: set[bytes] = set()
        for first in range(0, len(parents), ROWS_IN_A_QUERY):
            some = [edit.stored for edit in parents[first : first + ROWS_IN_A_QUERY]]
            query = parent.statements.referring(select, referrer.columns, some)
            found = self._session.fetch(f"{query} LIMIT {most + 1}")
            items = set(child.table.layout.items(found)) if child else set()
            if (staying := items - allowed) or len(found) > most:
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
            children |= items
        return children

    def _can_rekey(self, identity: Identity, updates: Sequence[Edit], referrer: ForeignKey) -> bool:
        """False where a cascade could move a child again after its own update."""
        return self._is_stored(identity, referrer) and _keys(
            (edit.old for edit in updates), referrer.columns
        ).isdisjoint(_keys((edit.new for edit in updates), referrer.columns))

    def _move_elsewhere(
        self,
        identity: Identity,
        updates: Sequence[Edit],
        children: Sequence[Edit],
        referrer: ForeignKey,
    ) -> bool:
        """Whether the children come to refer to no key that the updates give up or take."""
        versions = (row for edit in updates for row in (edit.old, edit.new))
        return self._is_stored(identity, referrer) and _keys(versions, referrer.columns).isdisjoint(
            _keys((edit.new for edit in children), referrer.columns.values())
        )

    def _is_stored(self, identity: Identity, referrer: ForeignKey) -> bool:
        """Whether no column at either end of the foreign key is generated."""
        parent, child = (self._tables[i].table.layout.names for i in (identity, referrer.identity))
        return all(own in parent and theirs in child for own, theirs in referrer.columns.items())


def _keys(items: Iterable[bytes | None], columns: Collection[str]) -> set[bytes]:
    """The rows' values in these columns. One with a null is no key."""
    values = ([row[name] for name in columns] for row in map(rows.parse, filter(None, items)))
    return {rows.encode(each) for each in values if None not in each}
