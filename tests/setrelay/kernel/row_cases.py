"""Runs each converter in C, and holds it against what Python makes of the same input."""

import csv
import io

import numpy as np

from party_client.sources import rows
from party_client.sources.rows import native
from party_client.sources.rows.key import RowKey
from party_client.sources.rows.normalize import STEPS, Normalizer
from party_client.sources.tables.layout import _KINDS, Column, Layout
from setrelay.algebra.items import Items

NORMALIZERS = {
    (choice, of_rows): Normalizer([s for i, s in enumerate(STEPS) if choice + 1 >> i & 1], of_rows)
    for choice in range(7)
    for of_rows in (False, True)
}
LAYOUTS = [Layout("t", [Column("v", read)], []) for read in _KINDS]
COPY_ESCAPES = {ord(c): "\\" + e for c, e in zip("\b\f\n\r\t\v\\", "bfnrtv\\", strict=True)}


def agree(made, expected):
    """`expected` is the item, or None if there must be none. Returns whether the C made it."""
    data, _ = made
    assert data in (b"", expected)
    return bool(data)


def attempt(work):
    try:
        return work()
    except (ValueError, ArithmeticError, csv.Error):
        return None


def one(item):
    return native.batch(Items.of([item]))


def json_line(line):
    def read():
        return rows.encode(row) if isinstance(row := rows.parse(line), dict) else None

    return agree(native.c.of_json(one(line)), attempt(read))


def key_of(row, names):
    heads = native.heads_of(sorted(set(names)))
    return agree(native.c.keys_of(one(row), heads), RowKey(names, None).of(row))


def folded(item, choice, of_rows):
    normalizer = NORMALIZERS[choice % 7, of_rows]
    made = native.c.folded(one(item), normalizer._table, "trim" in normalizer.steps, of_rows)
    return agree(made, normalizer.item(item))


def cell(value, choice):
    layout = LAYOUTS[choice % len(LAYOUTS)]
    made = native.c.of_records(((value,),), layout.heads, layout.kinds)
    return bool(made[0]) and agree(made, layout.items([(value,)])[0])


def copied(text, choice):
    layout = LAYOUTS[choice % len(LAYOUTS)]
    made = native.c.of_copy(one(text.translate(COPY_ESCAPES).encode()), layout.heads, layout.kinds)
    return bool(made[0]) and agree(made, layout.items([(text,)])[0])


def csv_text(text, quotes, spaced):
    """Two columns, b and a. Returns how many rows the C made."""
    data, dialect = text.encode(), (b",", quotes, spaced)
    ends = np.frombuffer(native.c.csv_ends(data, dialect, b""), np.uint32).tolist()
    shape = native.heads_of("ab"), dialect, 2, np.array([1, 0], np.int32).tobytes(), b"b"
    reader = csv.reader(
        io.StringIO(text, newline="\n"),
        strict=True,
        skipinitialspace=spaced,
        quoting=csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE,
    )
    count = 0
    for start, end in zip([0, *ends], ends, strict=False):
        made, cells = native.c.of_csv(one(data[start:end]), *shape), attempt(lambda: next(reader))
        if cells is None:
            agree(made, None)
            break
        assert reader.line_num == data.count(b"\n", 0, end)
        is_plain = len(cells) == 2 and "".join(cells).strip() and cells[0].strip() != "b"
        is_plain = is_plain and not any(each.startswith("'") for each in cells)
        count += agree(made, is_plain and rows.encode({"b": cells[0], "a": cells[1]}))
    return count
