"""One table of a source, and what is remembered about it between sessions."""

from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import replace
from itertools import chain

from party_client.observer import Warn
from party_client.sources import rows
from party_client.sources.additions import Additions
from party_client.sources.rows import tag, values
from party_client.sources.rows.selection import Selection
from party_client.sources.rows.shape import Shape, Shaped, own_keys
from party_client.sources.tables import conflict_record
from party_client.sources.tables.engine import MOST_TO_LOOK_UP, OpenTable, Session
from party_client.sources.tables.inserter import TableInserter
from party_client.sources.tables.spelling import as_spelled, spellings_in
from setrelay.algebra.items import Items
from setrelay.errors import InputError, LimitExceeded
from setrelay.protocol.limits import MAX_ITEM
from setrelay.text import counted, listing, printable, reason


class SourceTable:
    """One table of a source. `columns` and `key` have the names that other parties see."""

    def __init__(self, table: str, found: OpenTable, selection: Selection, tagged: bool) -> None:
        layout = found.layout
        selection.check(found.source, layout.names)
        if tagged and tag.COLUMN in layout.names:
            raise InputError(f"{found.source} has a column with no name", "Sync it on its own.")
        self.table, self.name = table, found.source
        self.shape = Shape(selection, selection.name(table) if tagged else None)
        self.shape.learn(layout.names)
        self.columns = list(map(selection.name, layout.names))
        key = list(map(selection.name, layout.key))
        self.key = key if selection.ignored.isdisjoint(key) else []
        self.identity = found.catalog.identity()
        self._referrers = sorted({referrer.table for referrer in found.catalog.referrers()})
        self.held_back: list[bytes] = []
        self.has_spellings = any(column.spell for column in layout.columns)
        self._layout, self.has_primary_key = layout, bool(layout.key)
        self._is_plain = not (tagged or selection.folds_names or selection.ignored)

    def items(self, stored: Iterable[Items]) -> Iterator[Items]:
        for batch in filter(len, stored):
            if batch.lengths.max() > MAX_ITEM:
                raise LimitExceeded(
                    f"a row of {self.name} is over the limit of {MAX_ITEM:,} bytes",
                    "Leave out its largest column with --columns.",
                )
            yield self.outward(batch)

    def outward(self, batch: Items) -> Items:
        return batch if self._is_plain else self.shape.all_outward(batch)

    def reopened(self, session: Session) -> OpenTable:
        opened = session.open(self.table, self.shape.selection)
        if opened.layout.names != self._layout.names:
            raise InputError(f"the columns of {self.name} have changed", "Run again.")
        return opened

    def spellings(self, session: Session, items: Set[bytes]) -> dict[bytes, bytes]:
        own = {self.own_item(item): item for item in tag.rows_of(self.shape.table, items)}
        opened = session.open(self.table, self.shape.selection)
        layout, listed = opened.layout, list(own)
        # A value with several spellings cannot be looked up.
        names = [name for name in layout.key if name in layout.read_by(values.plain)]
        is_few = names and len(listed) <= MOST_TO_LOOK_UP
        if is_few and all(None not in layout.cells(listed, name) for name in names):
            batches = opened.look_up(listed, names)
        else:
            session.take_snapshot([opened])
            batches = opened.scan()
        found = (spellings_in(layout, session.kind, each, own.keys()) for each in batches)
        return {own[item]: spelling for item, spelling in chain.from_iterable(found)}

    def own_item(self, item: bytes) -> bytes:
        return item if self._is_plain else self.shape.inward(item, self._layout.names, None)

    def inserter(self, session: Session, additions: Additions) -> TableInserter:
        selection = self.shape.selection
        unwritten = self._unwritten(additions)
        # Another party may hold an heir's rows in the table itself, and they must not be doubled.
        writing = replace(selection, unwritten=unwritten, finds_heirs=not additions.is_undo)
        opened = session.open(self.table, writing)
        layout = opened.layout
        if layout.names != [n for n in self._layout.names if selection.name(n) not in unwritten]:
            raise InputError(
                f"the columns of {self.name} changed during the round",
                "No row was added. Run again when all parties have the same.",
            )
        if not self._is_plain:
            key = additions.key if self.shape.table is None else self.key
            additions = Shaped(additions, self.shape, layout.names, key)
        spelled = additions.spellings
        layout.spelled = {
            item: as_spelled(layout, session.kind, item, spelled[item])
            for item in additions.items
            if item in spelled
        }
        return TableInserter(opened, additions)

    def note_conflicts(self, keys: Sequence[bytes], writing: bool, warn: Warn) -> None:
        keys = own_keys(self.shape, keys)
        if keys and self._referrers:
            warn(
                f"{printable(self.table)} has {counted(len(keys), 'key')} in conflict, and rows of "
                f"{printable(listing(self._referrers))} may refer to either party's version. "
                "Settle the conflicts before those rows are synced."
            )
        try:
            if writing:
                unsettled = [*keys, *self.held_back] if self._referrers else []
                conflict_record.remember(self.identity, unsettled)
        except OSError as error:
            warn(
                f"cannot record the conflicts of {self.name} in "
                f"{conflict_record.path_of(self.identity)}: {reason(error)}. To hold back the "
                "rows that refer to them, set XDG_STATE_HOME to a writable folder."
            )

    def _unwritten(self, additions: Additions) -> Set[str]:
        """The ignored columns that inserts omit: those with a default, or that a new row lacks."""
        selection = self.shape.selection
        written = {selection.name(c.name) for c in self._layout.columns if not c.fills_itself}
        if written := written & selection.ignored:
            for item in tag.rows_of(self.shape.table, additions.items):
                written &= set(map(selection.name, rows.parse(self.own_item(item))))
        return selection.ignored - written
