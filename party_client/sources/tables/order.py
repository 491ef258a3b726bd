"""Orders tables and rows by their foreign keys, so that parents are inserted first."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from graphlib import CycleError, TopologicalSorter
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


def has_cycle(layout: Layout, items: Sequence[bytes], references: Sequence[ForeignKey]) -> bool:
    """Whether there may be no order in which each row comes after the others that it refers to.

    That is not known if they refer to a column that the rows lack, such as a generated one.
    """
    names = set(layout.names)
    if items and any(
        names >= {*k.columns.values()} and k.columns.keys() - names for k in references
    ):
        return True
    parents = _parents(layout, items, references)
    try:
        TopologicalSorter({row: set(own) - {row} for row, own in parents.items()}).prepare()
    except CycleError:
        return True
    return False


def self_parents(
    layout: Layout, items: Sequence[bytes], references: Sequence[ForeignKey]
) -> set[int]:
    """The indexes of the rows that refer to themselves."""
    return {row for row, own in _parents(layout, items, references).items() if row in own}


def _parents(
    layout: Layout, items: Sequence[bytes], references: Sequence[ForeignKey]
) -> dict[int, list[int]]:
    parents = defaultdict[int, list[int]](list)
    for reference in references:
        if {*reference.columns, *reference.columns.values()} <= set(layout.names):
            keys = zip(*(layout.cells(items, name) for name in reference.columns), strict=True)
            places = {key: place for place, key in enumerate(keys) if None not in key}
            alike = defaultdict(list)
            for key, place in places.items():
                alike[folded_key(key)].append(place)
            wanted = (layout.cells(items, name) for name in reference.columns.values())
            for place, key in enumerate(zip(*wanted, strict=True)):
                parents[place] += [places[key]] if key in places else alike.get(folded_key(key), ())
    return parents


def folded_key(key: Sequence[str | bytes | None]) -> tuple[str | bytes | None, ...]:
    """A key without the case, accents and final spaces that a collation may overlook."""
    return tuple(_folded_text(cell) if isinstance(cell, str) else cell for cell in key)


def _folded_text(text: str) -> str:
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    return text.casefold().rstrip(" ")
