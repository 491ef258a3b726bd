"""How a table writes the values that it compares in another form, such as 12.500 for 12.5.

A row's spelling is `{ENGINE: {COLUMN: VALUE}}`, with those values alone. Only the same engine takes
it up, and only where it reads as the value that was compared.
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
    """The values to bind. Another party's spelling is not covered by the digest."""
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
    """For a column that keeps 2.0 apart from 2."""
    return Number(repr(cell)) if isinstance(cell, float) and cell.is_integer() else None


def numbers_as_they_are(cell: values.Bound) -> str | None:
    """For a document that is stored without its spacing and the order of its names."""
    return rows.encode(rows.parse(cell.encode())).decode() if isinstance(cell, str) else None
