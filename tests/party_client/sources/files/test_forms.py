"""Files as other programs write them, and the options that say what detection cannot."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from party_client.options import SourceOptions
from party_client.sources import rows
from party_client.sources.files import text
from party_client.sources.registry import open_source
from setrelay.errors import InputError
from tests.support.sources import Fixed, add, items_of


def opened(path, **options):
    warnings = []
    source = open_source(str(path), SourceOptions(**options), warnings.append, timeout=2)
    return source, items_of(source), warnings


def items(names, *table):
    return [rows.encode(dict(zip(names, cells, strict=True))) for cells in table]


@pytest.fixture(params=[7, 1 << 20])
def saved(request, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", request.param)

    def save(content, name="rows.csv"):
        (tmp_path / name).write_bytes(content.encode())
        return tmp_path / name

    return save


@pytest.fixture
def check(saved):
    """`content` holds the rows `held`, and gains the `new` one as the text `added`."""

    def check(content, names, held, new, added, name="rows.csv", **options):
        source, found, warnings = opened(path := saved(content, name), **options)
        assert (found, warnings) == (items(names, *held), [])
        add(source, items(names, new))
        assert path.read_text() == content + added
        assert opened(path, **options)[1] == items(names, *held, new)
        return source

    return check


@pytest.mark.parametrize(
    ("body", "held", "new", "added"),
    [
        ("x\ty\n", ["y"], '27" screen', '27" screen'),
        ("x\ty\n", ["y"], '"Heroes" live', '"""Heroes"" live"'),
        ('x\t27" screen\n', ['27" screen'], '"Heroes" live', '"Heroes" live'),
        ('x\t27" screen\n', ['27" screen'], '"Al"', '"""Al"""'),
        ('x\t27" screen\n', ['27" screen'], "v\tw", '"v\tw"'),
        ('x\t"Al"\nx\t"Heroes" live\n', ['"Al"', '"Heroes" live'], '"Bo"', '"Bo"'),
        ('x\t"\nx\ty\n', ['"', "y"], " z", " z"),
        ('x\t"Al"\n', ["Al"], '27" screen', '"27"" screen"'),
        ('x\t27" tv\nx\t"32"" tv"\n', ['27" tv', '32" tv'], '9" tv', '"9"" tv"'),
        ('x\t"y\nz"\n', ["y\nz"], "w", "w"),
    ],
)
def test_quotes_between_tabs(check, body, held, new, added):
    check(f"a\tb\n{body}", "ab", [("x", cell) for cell in held], ("n", new), f"n\t{added}\n")


def test_a_quote_that_would_swallow_a_tab(check):
    check('a\tb\n"\t"\n"x\ty, z\n', "ab", [('"', '"'), ('"x', "y, z")], "vw", "v\tw\n")


def test_a_cell_that_could_pass_for_rows_is_marked_as_one(check):
    check("a\tb\n", "ab", [], ("x", "y\nv\tw"), '"x"\t"y\nv\tw"\n')


@pytest.mark.parametrize(
    ("quote", "held"), [("none", [("x", '"'), ("y", '"')]), ("double", [("x", "\ny\t")])]
)
def test_the_option_settles_two_readings(saved, quote, held):
    found = opened(saved('a\tb\nx\t"\ny\t"\n'), quote=quote)[1]
    assert found == items("ab", *held)


@pytest.mark.parametrize("cell", ["y\tz", "y\nz"])
def test_a_cell_that_needs_quoting_where_there_is_none(saved, cell):
    source = opened(path := saved(content := 'a\tb\nx\t"y" z\n'))[0]
    with pytest.raises(InputError, match="needs quoting"):
        add(source, items("ab", ("x", cell)))
    assert path.read_text() == content


def test_half_a_quoted_cell_is_not_taken_for_data(saved):
    with (path := saved('a\tb\nx\t"y\n')).open("a"), pytest.raises(InputError, match="is writing"):
        opened(path)


@pytest.mark.parametrize(
    ("late", "added"), [('x\t"y" z\n', 'n\t"Al" 9"\n'), ('x\t"y\nz"\n', 'n\t"""Al"" 9"""\n')]
)
def test_a_row_that_comes_meanwhile_decides_the_quoting(saved, late, added):
    source = opened(path := saved("a\tb\nv\tw\n"))[0]
    with path.open("a") as file:
        file.write(late)
    add(source, items("ab", ("n", '"Al" 9"')))
    assert path.read_text() == "a\tb\nv\tw\n" + late + added


def test_spaces_follow_the_rows(check):
    held = [("x", "y"), ("hub", "Lagos, NG")]
    check('a, b\nx,y\nhub, "Lagos, NG"\n', "ab", held, ("v", "w, z"), 'v,"w, z"\n')


@pytest.mark.parametrize(
    ("content", "names", "held", "options"),
    [
        (",name\n0,pear\n", ["column 1", "name"], [("0", "pear")], {}),
        (",name\n", ["column 1", "name"], [], {}),
        (",2018\nx,5\n", ["column 1", "2018"], [("x", "5")], {}),
        ("district,2018\nx,5\n", ["district", "2018"], [("x", "5")], {}),
        ("a,a\nx,y\n", ["a", "a (2)"], ["xy"], {}),
        ("0,1\nx,y\n", "01", ["xy"], {"header": "yes"}),
        ("1,2\n1,example.com\n", "12", ["12", ("1", "example.com")], {"header": "no"}),
        ("x,\ny,z\n", "12", [("x", ""), "yz"], {"header": "no"}),
        ("x,y;z;w\n", "ab", [("x", "y;z;w")], {"header": "a, b"}),
        ("", "ab", [], {"header": "a,b"}),
        ("a,b;c\n", ["a", "b;c"], [], {"delimiter": ","}),
        ('a,b\n"x" y,"\n', "ab", [('"x" y', '"')], {"quote": "none"}),
    ],
)
def test_headers(check, content, names, held, options):
    check(content, names, held, "vw", "v,w\n", **options)


def test_a_made_up_name_is_not_one_that_the_file_has(saved):
    columns = opened(saved(",a,a,a (2),column 1\n"))[0].columns
    assert columns == ["column 1 (2)", "a", "a (3)", "a (2)", "column 1"]


@pytest.mark.parametrize(("delimiter", "between"), [("tab", "\t"), (" ", " "), (":", ":")])
def test_any_delimiter(check, delimiter, between):
    content = "a,b\n,y\n".replace(",", between)
    check(content, "ab", [("", "y")], "vw", f"v{between}w\n", delimiter=delimiter)


@pytest.mark.parametrize(
    ("content", "doubted"),
    [
        ("evil.example,malware\nbad.example,spam\n", True),
        ("ann,admin\nbo,admin\ncy,admin\n", True),
        ("host,reason\nbad.example,spam\n", False),
        ("host.name,event.kind\nbad.example,spam\n", False),
    ],
)
def test_a_header_that_looks_like_a_row(saved, content, doubted):
    assert ["--header" in each for each in opened(saved(content))[2]] == [True] * doubted
    assert not opened(saved(content), header="yes")[2]


def test_comments_in_csv(check):
    content = '# a; "b\n#\na,b\n# c,d\nx,"y\n# z"\n# end\n'
    check(content, "ab", [("x", "y\n# z")], ("#1", "#2"), '"#1",#2\n', comments="#")


def test_comments_count_as_lines_in_errors(saved):
    with pytest.raises(InputError, match=r"line 5 .* but line 3"):
        opened(saved("#\na,b\nx,y\n#\nz\n"), comments="#")


def test_comments_in_json_lines(check, saved):
    content = '// a, b\n{"a":"x"}\n// end\n'
    check(content, "a", ["x"], "y", '{"a":"y"}\n', "rows.jsonl", comments="//")
    with pytest.raises(InputError, match="--comments '//'"):
        opened(saved(content, "rows.jsonl"))


def test_comments_in_a_list(saved):
    path = saved("// one\r\n/\r\n/a\r\n //\r\n//", "list.txt")
    assert opened(path, comments="//")[1] == [b"/", b"/a", b" //"]


def test_a_comment_that_comes_meanwhile_is_no_row(saved):
    source, noticed = opened(path := saved("a,b\nx,y\n"), comments="#")[0], []
    with path.open("a") as file:
        file.write("# c,d\nv,w\n")
    additions = Fixed(items("ab", "pq"))
    additions.notice = noticed.extend
    source.add(additions)
    assert noticed == items("ab", "vw")


@pytest.mark.parametrize(("cell", "written"), [("=A1", "=A1"), ("@a", "@a"), ("'=A1", "''=A1")])
def test_formulas_can_be_kept(check, cell, written):
    check("a,b\nx,'=1\n", "ab", [("x", "=1")], ("v", cell), f"v,{written}\n", formulas="keep")


def test_no_option_enters_the_settings(saved):
    options = {"header": "a,b", "delimiter": ",", "quote": "none", "formulas": "keep"}
    told = opened(saved("x,y\n"), comments="#", **options)[0]
    assert told.settings == opened(saved("a,b\n"))[0].settings


def test_only_lines_are_told_of_binary(tmp_path):
    for name in ("a.txt", "a.csv", "a.jsonl"):
        (tmp_path / name).write_bytes(b"\xff\n")
        with pytest.raises(InputError, match="--encoding") as caught:
            opened(tmp_path / name)
        assert ("binary" in caught.value.hint) == (name == "a.txt")


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.csv", {"header": "No"}, "--header cannot be 'No'"),
        ("a.csv", {"header": "a,a"}, "--header cannot be"),
        ("a.csv", {"header": ""}, "--header cannot be"),
        ("a.csv", {"header": "a,b,c"}, "line 1 .* 2 cells, but --header names 3"),
        ("a.csv", {"header": "x,y"}, "repeats the header\n.*leave out --header"),
        ("a.csv", {"header": "no", "comments": "x"}, "is empty.*\n.*--header 1,2,3"),
        ("a.csv", {"delimiter": ";;"}, "--delimiter cannot be"),
        ("a.csv", {"quote": "single"}, "--quote cannot be"),
        ("a.csv", {"formulas": "run"}, "--formulas cannot be"),
        ("a.csv", {"comments": '"'}, "cannot begin with a quote"),
        ("a.txt", {"comments": ""}, "--comments needs"),
        ("a.txt", {"delimiter": ","}, "--delimiter is for CSV"),
    ],
)
def test_options_that_do_not_fit(saved, name, options, cause):
    with pytest.raises(InputError, match=cause):
        opened(saved("x,y\n", name), **options)


CELLS = st.text('x#" ,;\t\n', max_size=4)


@settings(max_examples=300, deadline=None)
@given(
    start=st.sampled_from(["", "p\tq\n", 'p\t9"\n', 'p\t"q"\n', 'p\t"q" r\n']),
    header=st.sampled_from([None, "a,b"]),
    comments=st.sampled_from([None, "#"]),
    rounds=st.lists(st.lists(st.tuples(CELLS, CELLS), max_size=2), min_size=1, max_size=4),
)
def test_a_tsv_file_reads_back_what_it_took(tmp_path_factory, start, header, comments, rounds):
    path = tmp_path_factory.getbasetemp() / "grown.tsv"
    path.write_text("a\tb\n" * (not header) + start)
    source, union, _ = opened(path, header=header, comments=comments)
    for table in rounds:
        additions = Fixed(items("ab", *(row for row in table if "".join(row).strip())))
        additions.leave_out = lambda held, a=additions: vars(a).update(
            items=[each for each in a.items if each not in held]
        )
        try:
            source.add(additions)
            union += additions.items
        except InputError as error:
            if "needs quoting" not in error.cause:
                raise
        source, found, _ = opened(path, header=header, comments=comments)
        assert found == union
