"""A value's spelling: how a table stores what is compared in another form (12.500 for 12.5).

A row's spelling is `{ENGINE: {COLUMN: VALUE}}`, with those values alone. Only the same engine uses
it, and only where it reads as the value that was compared.
"""

import contextlib
from collections.abc import Iterator, Sequence, Set

from party_client.sources import rows
from party_client.sources.rows import Number, values
from party_client.sources.tables.layout import Layout, Record


def spellings_in(
    layout: Layout, engine: str, records: Sequence[Record], wanted: Set[bytes]
) -> Iterator[tuple[bytes, bytes]]:
    """The `wanted` items among the records, each with its spelling, if it needs one."""
    spelled = [(place, c.name, c.spell) for place, c in enumerate(layout.columns) if c.spell]
    for item, record in zip(layout.items(records), records, strict=True):
        if item in wanted:
            compared = layout.record(item)
            cells = {
                name: text
                for place, name, spell in spelled
                if (text := spell(record[place])) is not None and text != compared[place]
            }
            if cells:
                yield item, rows.encode({engine: cells})


def as_spelled(layout: Layout, engine: str, item: bytes, spelling: bytes) -> Record:
    """The values to bind, as spelled. Each spelling is checked, since no digest covers it."""
    record, row = layout.record(item), rows.parse(item)
    with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):
        cells = rows.parse(spelling)[engine]
        for place, column in enumerate(layout.columns):
            if column.spell and isinstance(text := cells.get(column.name), str):
                cell: values.Bound = float(text) if isinstance(text, Number) else text
                if rows.encode(column.read(cell)) == rows.encode(row[column.name]):
                    record[place] = text
    return record


def text_as_it_is(cell: values.Bound) -> str | None:
    return cell if isinstance(cell, str) else None


def float_as_it_is(cell: values.Bound) -> str | None:
    """The spelling of a whole float, in a column that keeps 2.0 apart from 2."""
    return Number(repr(cell)) if isinstance(cell, float) and cell.is_integer() else None


def numbers_as_they_are(cell: values.Bound) -> str | None:
    """The spelling of a JSON document whose column keeps its numbers but not its formatting."""
    return rows.encode(rows.parse(cell.encode())).decode() if isinstance(cell, str) else None
