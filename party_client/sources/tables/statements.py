"""Statements that change a row only if it is still as it was read, for a run and a script alike."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from party_client.sources.rows import Number, values
from party_client.sources.tables.layout import Layout, Record, quoted

Cell = str | bytes | None

# SQLite limits how deep an expression may be.
_TERMS_IN_A_ROW = 100


class Statements(ABC):
    """Builds the SQL that changes one table's rows. Each engine's dialect is a subclass.

    A stored record is as the driver gave it, and a cell is as `Layout` binds it. `select` fetches
    stored records. `table` is how a statement names the table's own rows.
    """

    lock, patient_lock = " FOR UPDATE NOWAIT", " FOR UPDATE"
    update_verb, insert_verb, insert_clause, no_table = "UPDATE", "INSERT", "", ""
    # What holds for statements that `Session.defer_foreign_keys` has joined.
    checks_deferred_keys = True  # the engine checks their foreign keys afterwards
    defers_unique = False  # they may swap a deferrable unique value

    def __init__(self, layout: Layout, table: str, fetched: Iterable[str]) -> None:
        self.layout, self.table = layout, table
        self.select = f"SELECT {', '.join(fetched)} FROM {table}"

    @abstractmethod
    def literal(self, name: str, cell: Cell) -> str:
        """A value to write into a column."""

    @abstractmethod
    def equals(self, name: str, cell: str | bytes) -> str:
        """A condition by the column's own equality, which an index can serve."""

    @abstractmethod
    def is_exactly(self, name: str, stored: Any) -> str:
        """A condition that no collation can loosen. The value is not null."""

    @abstractmethod
    def at_most(self, count: int, condition: str) -> str:
        """What follows WHERE in a DELETE of only `count` of the rows that meet the condition.

        The rows may be alike in every column. The table is not a view.
        """

    @abstractmethod
    def fail_if(self, query: str, message: str) -> str:
        """A script's statement that fails if the query has a row. `message` is plain ASCII."""

    def is_null(self, name: str) -> str:
        """A condition that holds only where the column is fetched as None."""
        return f"{self.name(name)} IS NULL"

    def name(self, column: str) -> str:
        return quoted(column)

    def restated(self, unchanged: Iterable[str]) -> list[str]:
        """The columns that an update must set to themselves, or the server would change them."""
        return []

    def after_inserts(self, items: Sequence[bytes]) -> list[str]:
        """Statements that advance the table's sequences past the rows that a script writes."""
        return []

    def guard(self, stored: Record) -> str:
        cells = dict(zip(self.layout.names, stored, strict=True))
        terms = [self.finds(n, cells[n]) for n in self.layout.key if cells[n] is not None]
        for name, cell in cells.items():
            terms.append(self.is_null(name) if cell is None else self.is_exactly(name, cell))
        return joined("AND", list(dict.fromkeys(terms)))

    def finds(self, name: str, stored: Any) -> str:
        """The same as `equals`, for a stored value."""
        return self.equals(
            name, stored if isinstance(stored, str | bytes) else Number(repr(stored))
        )

    def locking(self, records: Sequence[Record]) -> str:
        return f"{self.select} WHERE {self.any_of(records)}{self.lock}"

    def awaiting(self, records: Sequence[Record]) -> str:
        """A script's statement that waits for the rows' locks, and holds them."""
        locked = f"SELECT 1 FROM {self.table} WHERE {self.any_of(records)}{self.patient_lock}"
        return f"SELECT COUNT(*) AS locked FROM ({locked}) AS setrelay_rows"

    def delete(self, stored: Record, conditions: Sequence[str]) -> str:
        return f"DELETE FROM {self.table} WHERE {joined('AND', [self.guard(stored), *conditions])}"

    def update(
        self,
        stored: Record,
        cells: Mapping[str, Cell],
        kept: Iterable[str],
        conditions: Sequence[str],
    ) -> str:
        assigned = [f"{self.name(n)} = {self.literal(n, cell)}" for n, cell in cells.items()]
        assigned += [f"{self.name(n)} = {self.name(n)}" for n in self.restated(kept)]
        where = joined("AND", [self.guard(stored), *conditions])
        return f"{self.update_verb} {self.table} SET {', '.join(assigned)} WHERE {where}"

    def insert(self, record: Record, key: Sequence[str]) -> str:
        """An INSERT that does nothing if the table has this row, or one with its key."""
        return (
            f"{self._inserting(record)} WHERE NOT EXISTS "
            f"(SELECT 1 FROM {self.table} WHERE {self.like(record, key)})"
        )

    def insert_anyway(self, record: Record) -> str:
        """An INSERT of this row, whatever the table holds."""
        return self._inserting(record)

    def like(self, record: Record, key: Sequence[str], ignored: Collection[str] = ()) -> str:
        """The condition for a row that is yet to be stored: by its key, or else by every cell."""
        cells = dict(zip(self.layout.names, record, strict=True))
        is_keyed = key and all(cells[name] is not None for name in key)
        texts = self.layout.read_by(values.plain) if not is_keyed else ()
        terms = []
        for name in key if is_keyed else (name for name in cells if name not in ignored):
            cell = cells[name]
            terms.append(self.is_null(name) if cell is None else self.equals(name, cell))
            if name in texts and type(cell) is str:
                terms.append(self.is_exactly(name, cell))
        return joined("AND", terms)

    def delete_copies(self, alike: str, count: int, spared: int, conditions: Sequence[str]) -> str:
        """Deletes `count` of the rows that are `alike`, if that leaves the `spared` number."""
        where = joined("AND", [alike, self._number_is(alike, count + spared), *conditions])
        return f"DELETE FROM {self.table} WHERE {self.at_most(count, where)}"

    def insert_copies(self, alike: str, count: int, held: int) -> str:
        """Copies `count` of the rows that are `alike`, if their number is still that `held`."""
        names = ", ".join(map(self.name, self.layout.names))
        return (
            f"{self._insert_head()} SELECT {names} FROM {self.table} "
            f"WHERE {alike} AND {self._number_is(alike, held)} LIMIT {count}"
        )

    def orphans(self, records: Sequence[Record], parent: str, columns: Mapping[str, str]) -> str:
        """A query for those of the newly written rows that refer to no row of `parent`."""
        aliases = {f"setrelay_{place}": pair for place, pair in enumerate(columns.items())}
        chosen = ", ".join(f"{self.name(own)} AS {alias}" for alias, (_, own) in aliases.items())
        same = " AND ".join(f"{self.name(theirs)} = {a}" for a, (theirs, _) in aliases.items())
        written = joined("OR", [f"({self.like(record, self.layout.key)})" for record in records])
        return (
            f"SELECT 1 FROM (SELECT {chosen} FROM {self.table} WHERE {written}) AS setrelay_rows "
            f"WHERE {' AND '.join(f'{alias} IS NOT NULL' for alias in aliases)} "
            f"AND NOT EXISTS (SELECT 1 FROM {parent} WHERE {same})"
        )

    def referring(self, select: str, columns: Mapping[str, str], records: Sequence[Record]) -> str:
        """Narrows a query of another table to the rows that refer to these, by its `columns`."""
        aliases = {f"setrelay_{place}": pair for place, pair in enumerate(columns.items())}
        chosen = ", ".join(f"{self.name(own)} AS {alias}" for alias, (own, _) in aliases.items())
        same = " AND ".join(f"{a} = {self.name(theirs)}" for a, (_, theirs) in aliases.items())
        parents = f"SELECT {chosen} FROM {self.table} WHERE {self.any_of(records)}"
        return f"{select}, ({parents}) AS setrelay_parents WHERE {same}"

    def any_of(self, records: Sequence[Record]) -> str:
        return joined("OR", [f"({self.guard(record)})" for record in records])

    def _inserting(self, record: Record) -> str:
        cells = map(self.literal, self.layout.names, record)
        return f"{self._insert_head()} SELECT {', '.join(cells)}{self.no_table}"

    def _insert_head(self) -> str:
        table, names = self.table.removeprefix("ONLY "), map(self.name, self.layout.names)
        return f"{self.insert_verb} INTO {table} ({', '.join(names)}){self.insert_clause}"

    def _number_is(self, alike: str, count: int) -> str:
        # Through a derived table, MySQL lets a statement look at its own table.
        counting = f"SELECT COUNT(*) AS copies FROM {self.table} WHERE {alike}"
        return f"(SELECT copies FROM ({counting}) AS setrelay_count) = {count}"


def joined(operator: str, terms: Sequence[str]) -> str:
    while len(terms) > _TERMS_IN_A_ROW:
        starts = range(0, len(terms), _TERMS_IN_A_ROW)
        terms = [f"({joined(operator, terms[i : i + _TERMS_IN_A_ROW])})" for i in starts]
    return f" {operator} ".join(terms)
