"""Orders tables and rows by their foreign keys, so that parents are inserted first."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import TypeVar

from party_client.sources.tables.engine import ForeignKey
from party_client.sources.tables.id_ranges import whole_numbers
from party_client.sources.tables.layout import Layout

T = TypeVar("T")


def parents_first(parents: Mapping[T, Set[T]]) -> list[list[T]]:
    """Groups of tables in insertion order. Tables in a foreign key cycle form one group."""
    lines = {table: ancestry(table, parents) for table in parents}
    groups: dict[frozenset[T], list[T]] = {}
    # The tables of one group have the same ancestry, and a child has more than its parents.
    for table in sorted(parents, key=lambda table: len(lines[table])):
        groups.setdefault(lines[table], []).append(table)
    return list(groups.values())


def ancestry(table: T, parents: Mapping[T, Set[T]]) -> frozenset[T]:
    found, waiting = {table}, [table]
    while waiting:
        new = (parents[waiting.pop()] & parents.keys()) - found
        found |= new
        waiting += new
    return frozenset(found)


def insertion_order(
    layout: Layout, items: Sequence[bytes], references: Sequence[ForeignKey], numbered: str | None
) -> Iterator[int]:
    """The indexes of `items`, each after those it refers to by the table's `references` to itself.

    The greatest id comes as early as it can, and moves AUTO_INCREMENT past all the others.
    In ascending order, a busy application would take each next id first.
    """
    pending = list(reversed(range(len(items))))
    if numbered:
        cells = layout.cells(items, numbered)
        pending.append(max(pending, key=lambda place: whole_numbers([cells[place]])))
    parents, given = _parents(layout, items, references), set()
    while pending:
        # Each row's parents are taken once, so a cycle ends.
        if waited_for := parents.pop(pending[-1], None):
            pending += waited_for
        elif (place := pending.pop()) not in given:
            given.add(place)
            yield place


def has_cycle(
    layout: Layout, items: Sequence[bytes], references: Sequence[ForeignKey], order: Sequence[int]
) -> bool:
    """Whether some row comes before its parent even in the `insertion_order`."""
    turns = {place: turn for turn, place in enumerate(order)}
    parents = _parents(layout, items, references).items()
    return any(turns[parent] > turns[child] for child, own in parents for parent in own)


def _parents(
    layout: Layout, items: Sequence[bytes], references: Sequence[ForeignKey]
) -> dict[int, list[int]]:
    parents = defaultdict(list)
    for reference in references:
        if {*reference.columns, *reference.columns.values()} <= set(layout.names):
            keys = zip(*(layout.cells(items, name) for name in reference.columns), strict=True)
            places = {key: place for place, key in enumerate(keys) if None not in key}
            wanted = (layout.cells(items, name) for name in reference.columns.values())
            for place, key in enumerate(zip(*wanted, strict=True)):
                if (parent := places.get(key, place)) != place:
                    parents[place].append(parent)
    return parents
