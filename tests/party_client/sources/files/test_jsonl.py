import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import setrelay
from party_client.sources import rows
from party_client.sources.files.jsonl import JsonLines
from party_client.sources.files.text import TextFile
from party_client.sources.rows.meaning import meaning
from setrelay.errors import SetRelayError
from tests.support.repairs import repair
from tests.support.sources import add, items_of

ITEM = '{"a":{"x":1.50,"y":null},"b":"ñ"}'.encode()
NEW = '{"a":{"x":1e3,"y":[1,true]},"b":"é","c":""}'.encode()


def opened(path, encoding=None):
    source = JsonLines(TextFile(str(path), encoding), pytest.fail)
    return source, items_of(source)


@pytest.mark.parametrize(
    ("content", "added", "encoding"),
    [
        (f"{ITEM.decode()}\n", f"{NEW.decode()}\n", "utf-8"),
        (
            '\ufeff\r\n {"b": "ñ", "a": {"y": null, "x": 1.50}}\r\n \r\n',
            '{"b": "é", "a": {"y": [1, true], "x": 1e3}, "c": ""}\r\n',
            "utf-16-le",
        ),
        (
            '{"b":"\\u00f1","a":{"x":1.50,"y":null}}',
            '\n{"b":"\\u00e9","a":{"x":1e3,"y":[1,true]},"c":""}\n',
            "utf-8",
        ),
        (f"{ITEM.decode()}\r", NEW.decode().replace("é", "\\u00e9") + "\r", "cp1252"),
    ],
)
def test_read_and_written_in_its_own_style(tmp_path, content, added, encoding):
    (path := tmp_path / "rows").write_bytes(content.encode(encoding))
    source, items = opened(path, encoding)
    assert (items, source.settings, source.columns) == ([ITEM], {"--format": "jsonl"}, None)
    add(source, [NEW])
    assert path.read_bytes() == (content + added).encode(encoding)
    assert opened(path, encoding)[1] == [ITEM, NEW]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{}\n\n{"a":1},\n', "line 3 .* not JSON at column 8"),
        ('[{"a":1}]', "line 1 .* not an object\n.*one JSON array"),
        ('[\n{"a":1}\n]', "line 1 .*\n.*one JSON array"),
        ('{\n"a":1}', "line 1 .*\n.*on each line"),
        ('{"a":nan}', "not JSON at column 6"),
        ('{"a":1,"a":2}', "same name twice"),
        ('{"a":"\\ud800"}', "half a surrogate pair"),
        ('{"a":' + "[" * 200 + "]" * 200 + "}", "deeper than 100"),
    ],
    ids=lambda value: value[:24],
)
def test_what_cannot_be_read_is_named(tmp_path, content, cause):
    (tmp_path / "rows").write_text(content)
    with pytest.raises(SetRelayError, match=cause):
        opened(tmp_path / "rows")


@pytest.mark.parametrize("bad", [b"", b"x", b"[]", b'{"b":1,"a":2}', b"{}\n{}", b"{\n}", b"\xff"])
def test_an_item_that_would_not_read_back_is_not_written(tmp_path, bad):
    (path := tmp_path / "rows").write_bytes(b"{}\n")
    with pytest.raises(SetRelayError, match="Nothing was written"):
        add(opened(path)[0], [ITEM, bad])
    assert path.read_bytes() == b"{}\n"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("normalize", [None, "trim,casefold", "values"])
def test_nan_and_infinities_as_python_writes_them(tmp_path, normalize):
    truth, own = tmp_path / "truth.jsonl", tmp_path / "own.jsonl"
    nan, inf = float("nan"), float("inf")
    for path, pairs in (
        (truth, [(1, nan), (inf, [-inf]), (2, inf), (nan, 0)]),
        (own, [(1, nan), (inf, [inf]), (2, "Infinity")]),
    ):
        path.write_text("".join(json.dumps({"id": id_, "v": v}) + "\n" for id_, v in pairs))
    plan = setrelay.diff(truth, own, key="id", normalize=normalize, policy="from:1")[1].plan
    assert (len(plan.add), len(plan.remove), len(plan.update)) == (1, 0, 2)
    repair(truth, own, key="id")
    assert own.read_text() == truth.read_text()


def test_nan_means_what_it_does_in_a_table_and_is_still_no_json_in_a_cell():
    assert meaning(rows.parse(b"[NaN]")[0]) == meaning({"number": "NaN"})
    assert meaning('{"a": NaN}') == '{"a": NaN}'


TEXT = st.text('a\0\r\n"\\:, é\u2028\ufeff🙂', max_size=4)
VALUES = st.recursive(
    st.none() | st.booleans() | TEXT | st.sampled_from(["-0", "1.10", "1E400"]).map(rows.Number),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=5,
)


@given(
    st.lists(st.dictionaries(TEXT, VALUES, max_size=3).map(rows.encode), max_size=4),
    st.sampled_from(["utf-8", "cp1252"]),
)
def test_each_read_gives_the_union(tmp_path_factory, items, encoding):
    (path := tmp_path_factory.getbasetemp() / "union.jsonl").write_bytes(b"")
    for part in (items[:1], items[1:]):
        add(opened(path, encoding)[0], part)
    assert opened(path, encoding)[1] == items
