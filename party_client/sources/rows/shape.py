"""Converts rows between a source's own form and the form that the parties exchange."""

from collections.abc import Iterable, Mapping, Sequence, Set
from functools import partial
from typing import Any

from party_client.sources import rows
from party_client.sources.additions import Additions, unfit_item
from party_client.sources.rows import tag
from party_client.sources.rows.selection import Selection
from setrelay.algebra.items import Items


class Shape:
    """A converter that selects columns, normalizes their names and adds the table's tag."""

    def __init__(self, selection: Selection, table: str | None = None) -> None:
        self.selection, self.table = selection, table
        self._own: dict[str, str] = {}  # the source's own name for each normalized one

    def learn(self, columns: Iterable[str]) -> None:
        self._own |= {self.selection.name(column): column for column in columns}

    def own_name(self, name: str) -> str:
        return self._own.get(name, name)

    def outward(self, item: bytes) -> bytes:
        selection = self.selection
        if selection.folds_names or selection.only is not None:
            row = rows.parse(item)
            self.learn(row)
            item = rows.encode({selection.name(n): row[n] for n in row if selection.reads(n)})
        return tag.tagged(item, self.table)

    def all_outward(self, items: Items) -> Items:
        if self.selection.folds_names or self.selection.only is not None:
            return Items.of(list(map(self.outward, items)))
        prefix = tag.prefix_for(self.table)
        return Items.of([prefix + item[1:] for item in items]) if self.table is not None else items

    def inward(self, item: bytes, columns: Sequence[str] | None, filler: str | None) -> bytes:
        """A received row in the source's form. `filler` fills the columns that were not sent."""
        try:
            row: dict[str, Any] = {self.own_name(n): v for n, v in rows.parse(item).items()}
            if self.table is not None:
                del row[tag.COLUMN]
        except (ValueError, AttributeError, KeyError):
            raise unfit_item(item, "a row") from None
        if columns is not None:
            selection = self.selection
            row = {
                n: row[n] for n in row if n in columns or selection.name(n) not in selection.ignored
            }
            if filler is not None:
                compared = selection.compared(columns)
                row = {n: filler for n in columns if selection.name(n) not in compared} | row
        return rows.encode(row)

    def updated(self, held: bytes, new: bytes) -> bytes:
        """The source's own row, with its compared columns taken from a received one."""
        selection, old = self.selection, rows.parse(held)
        given = rows.parse(self.inward(new, None, None))
        compared = set(selection.compared([*old, *given]))
        kept = {n: value for n, value in old.items() if selection.name(n) not in compared}
        return rows.encode(kept | {n: given[n] for n in given if selection.name(n) in compared})


class Shaped:
    """The `Additions` for one file or table, converted to its own form."""

    def __init__(
        self,
        additions: Additions,
        shape: Shape,
        columns: Sequence[str] | None,
        key: Sequence[str],
        filler: str | None = None,
    ) -> None:
        self._additions, self._shape = additions, shape
        self._inward = partial(shape.inward, columns=columns, filler=filler)
        self._planned: Sequence[bytes] | None = None
        self._origins: dict[bytes, bytes] = {}
        self._items: list[bytes] = []
        self.key = list(map(shape.own_name, key))
        self.normalized, self.is_undo = additions.normalized, additions.is_undo
        self.follows_party = additions.follows_party
        self.ignored = set(map(shape.own_name, shape.selection.ignored))

    @property
    def items(self) -> Sequence[bytes]:
        if self._planned is not (planned := self._additions.items):
            known = {origin: item for item, origin in self._origins.items()}
            ours = tag.rows_of(self._shape.table, planned)
            if self._planned is None or len(ours) != len(self._items):
                self._items = [known.get(each) or self._inward(each) for each in ours]
                self._origins = dict(zip(self._items, ours, strict=True))
            self._planned = planned
        return self._items

    @property
    def spellings(self) -> Mapping[bytes, bytes]:
        spelled = self._additions.spellings
        pairs = ((item, self._origins[item]) for item in self.items) if spelled else ()
        return {item: spelled[origin] for item, origin in pairs if origin in spelled}

    @property
    def disputed(self) -> Sequence[bytes]:
        return own_keys(self._shape, self._additions.disputed)

    def notice(self, held: Items) -> None:
        self._additions.notice(self._shape.all_outward(held))

    def confirm(self) -> None:
        self._additions.confirm()

    def leave_out(self, items: Set[bytes]) -> None:
        self._additions.leave_out({self._origins[item] for item in items})


def own_keys(shape: Shape, keys: Iterable[bytes]) -> list[bytes]:
    return [shape.inward(key, None, None) for key in tag.rows_of(shape.table, keys)]
