import csv
import gzip
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from party_client.sources import rows
from party_client.sources.files import text
from party_client.sources.files.csv import formulas, records
from party_client.sources.files.csv import source as csv_file
from party_client.sources.files.csv.source import CsvFile
from party_client.sources.files.text import TextFile
from setrelay.errors import SetRelayError
from tests.support.sources import add, items_of


@pytest.fixture
def short_cells(monkeypatch):
    monkeypatch.setattr(csv_file, "MAX_CELL", 100)
    records._parser.field_size_limit(100)
    yield
    records._parser.field_size_limit(records.MAX_CELL)


def item(**cells):
    return rows.encode(cells)


ITEMS = [item(id="1", name="añil"), item(id="2", name="b\nc")]
NEW = item(id="3", name="é")


def opened(path, encoding=None):
    warnings = []
    source = CsvFile(TextFile(str(path), encoding), warnings.append)
    return source, items_of(source), warnings


@pytest.fixture
def saved(tmp_path):
    def save(content, name="rows.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("block", [5, 1 << 20])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("content", "added"),
    [
        ('id,name\n1,añil\n2,"b\nc"\n', "3,é\n"),
        ('\ufeffid,name\n1,añil\n2,"b\nc"\n', "3,é\n"),
        ('name;id\nañil;1\n"b\nc";2\n', "é;3\n"),
        ('id\tname\n1\tañil\n2\t"b\nc"', "\n3\té\n"),
        ('id|name\n1|añil\n2|"b\nc"\n', "3|é\n"),
        ('"id","name"\n"1","añil"\n"2","b\nc"\n', '"3","é"\n'),
        ('"id","name"\n1,"añil"\n2,"b\nc"\n', '3,"é"\n'),
        ('id, name\n1, añil\n2, "b\nc"\n', "3, é\n"),
        ('id ,name \n1,añil\n2,"b\nc"\n', "3,é\n"),
        ('sep=:\nid:name\n1:añil\n2:"b\nc"\n', "3:é\n"),
        ('ItemPool, by "name\n\nid;name\n1;añil\n2;"b\nc"\n', "3;é\n"),
        ('ItemPool,\nid,name\n1,añil\n2,"b\nc"\n', "3,é\n"),
        (';\n\nid;name\n\n1;añil\n;;;\n  \n2;"b\nc"\n;\n', "3;é\n"),
        ('id,name,,\n1,añil,,\n2,"b\nc",,\n', "3,é,,\n"),
        ('id,name\n1,añil,\n2,"b\nc",\n', "3,é,\n"),
        (',id,,name\n,1,,añil\n,2,,"b\nc"\n', ",3,,é\n"),
    ],
)
def test_read_and_written_in_its_own_dialect(saved, monkeypatch, content, added, newline, block):
    monkeypatch.setattr(text, "_BLOCK_BYTES", block)
    path = saved(content.replace("\n", newline))
    source, items, warnings = opened(path)
    assert (items, source.settings) == (ITEMS, {"--format": "csv", "columns": "id, name"})
    assert len(warnings) == content.startswith("ItemPool")
    add(source, [NEW])
    assert path.read_bytes() == (content + added).replace("\n", newline).encode()
    assert opened(path)[1] == [*ITEMS, NEW]


def test_zipped_utf16_is_copied_to_an_output(saved, tmp_path):
    path = saved(gzip.compress("id\tname\r\n".encode("utf-16")), "rows.tsv.gz")
    opened(path)[0].export(ITEMS, tmp_path / "out.tsv")
    assert (opened(path)[1], opened(tmp_path / "out.tsv")[1]) == ([], ITEMS)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("Exported,today\nBy,pool\n\na,b,c\nx,y,z\n", ["a", "b", "c"]),
        ("a,b\nx;y;z,w\nx;y;z,w\n", ["a", "b"]),
        ('a;"b, c"\nx;1,5\n', ["a", "b, c"]),
        ("a;b, c\nx;1,5\ny;2\n", ["a", "b, c"]),
        ("country,2023,2024\nx,1,2\n", ["country", "2023", "2024"]),
        ('name\n"x, y"\nz\n', ["name"]),
        ("name;\nx;\n", ["name"]),
    ],
)
def test_the_header_is_found(saved, content, columns):
    assert opened(saved(content))[0].columns == columns


def test_a_tsv_name_breaks_a_tie(saved):
    assert opened(saved("a,b\tc\n", "rows.tsv"))[0].settings["columns"] == '"a,b", c'


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        (",,\n\n", "no header"),
        ("1,añil\n2,b\n", "line 1 .* not a header: '1'"),
        ("x,2024-01-15\n", "line 1 .* not a header"),
        ('a,b\n"x\ny",z\nw\n', "line 4 .* 1 cell, but line 2 has 2"),
        ("a,b\nx,y,z\n", "line 2 .* 3 cells, but line 1 has 2"),
        ("a,b\nx,y\nx,y,\n", "line 3 .* 3 cells"),
        ("a,b\nx,y\nv|w\n", "line 3 .* 1 cell"),
        ("a,b\nx|y\n", "line 2 .* 1 cell"),
        ("a,b\nx,y\nv,w\n\np,q,r\n", "line 5 .* 3 cells"),
        ("name\nx\ny, z\n", "line 3 .* 2 cells"),
        ("a,b;c\nx,y;z\n", "line 1 .* commas or by semicolons\n.*--delimiter"),
        ("ann,1990\nbo,1985\n", "line 1 .* not a header: '1990'.*\n.*--header no"),
        ("a,b\nx,y\n# end\n", "line 3 .* 1 cell.*\n.*--comments '#'"),
        ("# by me, 2024\na,b\n", "line 1 .* not a header.*\n.*--comments '#'"),
        ('a\tb\nx\t"\ny\tz\nv\t"\n', "line 2 .* ambiguous.*\n.*--quote none"),
        ('a\tb\nx\t"y ""z"""\nv\t"w" x\n', "line 3 .* stray quote\n.*--quote none"),
        ('"a"\t"b"\nx\t"y\n', "line 2 .* never closed"),
        ("a,b,\nx,y,\nv,w,x\n", "line 3 .* 'x' in column 3, which has no name on line 1"),
        ('a,b\nx,y\nv,"w\nx,y\n', "line 3 .* never closed"),
        ('a,b\nx,"y" z\n', "line 2 .* stray quote"),
        ("a,b\nx,y\na,b\n", "line 3 .* repeats the header"),
        (f"a,b\nx,{'y' * 101}\n", "line 2 .* limit of 100 characters"),
        ("y" * 101, "line 1 .* limit of 100 characters"),
        (",".join(f"c{i}" for i in range(4097)), "line 1 .* 4,096 columns"),
        (b"a,b\nx,\xf1\n", "line 2 .* not valid utf-8\n(?!.*binary)"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_what_cannot_be_read_is_named(saved, short_cells, content, cause):
    with pytest.raises(SetRelayError, match=cause):
        opened(saved(content))


def test_binary_is_refused(saved):
    with pytest.raises(SetRelayError, match="cannot be binary"):
        opened(saved("a,b\n"), "binary")


def test_a_total_is_pointed_out(saved):
    _, items, (warning,) = opened(saved("a,b\nx,1\nTotal,1\n"))
    assert len(items) == 2
    assert "line 3" in warning


def test_cells_do_not_run_together(saved):
    assert len(set(opened(saved("a,b\n1,11\n11,1\n1.0,11\n"))[1])) == 3


@pytest.mark.parametrize(
    "bad",
    [
        b"x,y",
        b"[]",
        b'"a"',
        b"\xff",
        b'{"a":"x"}',
        b'{"a":"x","b":"y","c":"z"}',
        b'{"b":"y","a":"x"}',
        b'{"a":1,"b":"y"}',
        b'{"a":null,"b":"y"}',
        b'{"a":"\\ud800","b":"y"}',
        item(a="", b=" "),
        item(a="a", b="b"),
        item(a="x\r", b="y"),
        item(a="x\0", b="y"),
        item(a="x\n\ufeff", b="y"),
        item(a="x" * 101, b="y"),
        item(a="日本", b="y"),
    ],
)
def test_an_item_that_would_not_read_back_is_not_written(saved, short_cells, bad):
    path = saved("a,b\n")
    with pytest.raises(SetRelayError, match="Nothing was written"):
        add(opened(path, "cp1252")[0], [item(a="x", b="y"), bad])
    assert path.read_bytes() == b"a,b\n"


@pytest.mark.parametrize(
    ("cell", "guarded"),
    [(cell, True) for cell in ("=1+1", "+A1", "-1+A1", "@SUM(A1)", "\t=1", "\n=1", "'=1", "''=1")]
    + [(cell, True) for cell in ("-1|'2'!3", "-1;=2", "+1 (A1)", "'--", "@1", "-\t1")]
    + [(cell, False) for cell in ("-51.15%", "+1 (555) 010-2000", "--", "-$5")]
    + [(cell, False) for cell in ("-5", "+1.5e3", "-0,5", "-", "'tis", "'-5", "a=b")],
)
def test_a_formula_is_written_as_text(saved, cell, guarded):
    source, _, warnings = opened(path := saved("a,b\n"))
    add(source, [item(a="x", b=cell)])
    assert list(csv.reader(io.StringIO(path.read_text())))[1] == ["x", "'" * guarded + cell]
    assert len(warnings) == guarded
    assert opened(path)[1] == [item(a="x", b=cell)]


def test_a_formula_of_ones_own_equals_its_guarded_copy(saved):
    assert opened(saved("a\n=1\n'=1\n"))[1] == [item(a="=1")] * 2


def test_an_apostrophe_that_is_no_longer_written_is_still_taken_off(saved):
    assert opened(saved("a\n'-5%\n-5%\n'--\n"))[1] == [item(a="-5%")] * 2 + [item(a="--")]


CELLS = st.text("x1 ,;|\t\n\"'=-%\\é\u2028", max_size=6) | st.just("\ufeffx")


@given(CELLS)
def test_disarming_is_undone(cell):
    assert formulas.restore(formulas.guard(cell)) == cell == formulas.restore(formulas.keep(cell))


@settings(max_examples=150)
@given(
    names=st.lists(st.sampled_from(["a", "b%s", "ü", "d e"]), min_size=1, unique=True),
    delimiter=st.sampled_from([",", ";", "\t", "|", ", "]),
    quote=st.sampled_from(["", '"']),
    title=st.sampled_from(["", "\n", "ItemPool\n\n", "ItemPool, all; new\n\n"]),
    end=st.sampled_from(["", "\n", "\r\n\r\n", "\r"]),
    padded=st.booleans(),
    rounds=st.lists(st.lists(st.tuples(*[CELLS] * 4), max_size=3), min_size=1, max_size=3),
)
def test_each_read_gives_the_union(
    tmp_path_factory, names, delimiter, quote, title, end, padded, rounds
):
    path = tmp_path_factory.getbasetemp() / "union.csv"
    header = delimiter.join(quote + name + quote for name in names) + delimiter * padded
    path.write_bytes((title * (len(names) > 3) + header + end).encode())
    union = []
    for table in rounds:
        filled = [row[: len(names)] for row in table if "".join(row[: len(names)]).strip()]
        new = [rows.encode(dict(zip(names, row, strict=True))) for row in filled]
        add(opened(path)[0], new)
        union += new
        source, items, _ = opened(path)
        assert (source.columns, items) == (names, union)
