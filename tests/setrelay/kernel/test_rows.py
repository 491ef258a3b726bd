"""Whatever the C makes of a row is what Python makes of it, and it makes the ordinary ones."""

import json
import random
import sqlite3
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from party_client.sources import rows
from party_client.sources.rows import native
from setrelay.errors import InputError
from tests.setrelay.kernel import row_cases as cases
from tests.support.processes import need
from tests.support.sources import items_of, items_without_c, open_table

many = settings(max_examples=200)
TEXT = st.text(
    st.sampled_from(' "\\\n\t\x01\x1f,:aZ0éß\u0130\u03a3\xa0\u0301\u2003字😀/'), max_size=20
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=4),
    max_leaves=5,
)
ROWS = st.dictionaries(st.sampled_from(["a", "ab", "a b", "é", 'q"', "id"]), VALUES, max_size=4)


def pieces(*parts):
    return st.lists(st.sampled_from(parts), max_size=14).map("".join)


@pytest.fixture(autouse=True, scope="module")
def built():
    need(native.is_in_use(), "the C kernel is not built")


@many
@given(ROWS, st.booleans(), st.sampled_from([None, 1]))
def test_json(row, escapes, indent):
    cases.json_line(json.dumps(row, ensure_ascii=escapes, indent=indent).encode())


@many
@given(pieces(*'{}[]",:-0.e1 ', '"a":', '{"b":', "null", "\\ud83d", "\\ude00", "\\u0000", "\\"))
def test_what_may_not_be_json(text):
    cases.json_line(text.encode())
    cases.json_line(b'{"v":%s}' % text.encode())
    cases.json_line(b'{"v":"%s"}' % text.encode())


@many
@given(ROWS, st.lists(st.sampled_from(["a", "ab", "é", 'q"']), min_size=1), st.integers(0, 6))
def test_keys_and_normal_forms_of_rows(row, names, steps):
    if item := cases.attempt(lambda: rows.encode(rows.parse(json.dumps(row).encode()))):
        cases.key_of(item, names)
        cases.folded(item, steps, of_rows=True)


@many
@given(TEXT.map(str.encode) | st.binary(), st.integers(0, 6))
def test_normal_forms_of_lines(line, steps):
    cases.folded(line, steps, of_rows=False)


@pytest.mark.parametrize("steps", range(7))
def test_every_character_of_two_bytes_beside_others(steps):
    for code in range(0x800):
        cases.folded(f"{chr(code)}A{chr(code)}\u03a3{chr(code)}".encode(), steps, of_rows=False)


@many
@given(
    pieces(*"\",\n ab'", '""', "\xa0", "é", "\u2003", "\x1f", "\n"), st.booleans(), st.booleans()
)
def test_csv(text, quotes, spaced):
    cases.csv_text(text + "\n", quotes, spaced)


TIMES = st.tuples(
    st.sampled_from(["2024-02-29", "2023-02-29", "0000-01-01", "1999-13-01", "2000-00-10"]),
    st.sampled_from(["", " 23:59:59", "T00:00:00", " 24:00:00", "T10:00", " 10:00:60"]),
    st.sampled_from(["", ".", ".000", ".50", ".123456"]),
    st.sampled_from(["", "Z", "+00", "+00:00", "+02:00", " BC"]),
).map("".join)


@many
@given(TEXT | TIMES | pieces(*"-0.19e", "00") | VALUES.map(json.dumps) | st.uuids().map(str))
def test_texts_of_each_kind(text):
    for kind in range(len(cases.LAYOUTS)):
        cases.cell(text, kind)
        cases.copied(text, kind)


@many
@given(st.integers() | st.floats() | st.binary())
def test_values_of_each_kind(value):
    for kind in range(len(cases.LAYOUTS)):
        cases.cell(value, kind)


def test_floats_have_the_digits_of_repr():
    chance = random.Random(0)
    numbers = [chance.random() * 10 ** chance.randint(-5, 16) for _ in range(20_000)]
    numbers += [-round(number, chance.randrange(12)) for number in numbers]
    powers = [(bits << 52) + step for bits in range(1000, 1080) for step in (-1, 0, 1)]
    numbers += [struct.unpack("<d", struct.pack("<Q", power))[0] for power in powers]
    assert sum(cases.cell(number, 0) for number in numbers) > 0.8 * len(numbers)


def test_ordinary_rows_are_not_declined():
    assert cases.json_line('{"b": [1.50, null], "a": "Zo\\u00eb \\"é\\""}'.encode())
    assert cases.csv_text('1,Zoë\nbob,"say ""hi"",\nyou"\n', quotes=True, spaced=False) == 2
    assert cases.key_of(b'{"a":{"id":1},"id":"x,}"}', ["id"])
    assert cases.folded(" Straße ".encode(), 6, of_rows=False)
    assert cases.copied("a\tb", 0) and cases.copied("12.500", 1)
    assert cases.cell("2024-03-01T18:00:00.000Z", 2)


def test_bounds_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="bounds"):
        native.c.of_json((b"{}", bytes(4), (3).to_bytes(4, "little")))


def test_sqlite_stepped_in_c(tmp_path):
    odd = [
        (1e300, "2024-01-01 10:00+02:00"),
        (b"", b"\0"),
        ("", 7),
        (-(2**63), None),
        ("a\0b", 1.5),
    ]
    with sqlite3.connect(path := tmp_path / "db") as database:
        database.execute("CREATE TABLE t (v, at DATETIME)")
        plain = [(f"é{n}" * 40, "2024-01-01 10:00:00") for n in range(9000)]
        database.executemany("INSERT INTO t VALUES (?, ?)", [*plain, *odd, *plain[:5]])
    table = open_table(f"sqlite:///{path}", "t", print)
    assert items_of(table) == items_without_c(table)
    with database:
        database.execute("INSERT INTO t VALUES (CAST(x'61ff' AS TEXT), NULL)")
    database.close()
    with pytest.raises(InputError, match="not UTF-8"):
        items_of(table)
