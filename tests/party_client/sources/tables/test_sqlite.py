"""SQLite's virtual tables, views and identity."""

import os
import shutil
import sqlite3

import pytest

import setrelay
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.sqlite.engine import Sqlite
from setrelay.errors import InputError, Refused
from tests.support.repairs import repair, undo

SEARCH = "CREATE VIRTUAL TABLE search USING fts5(body); CREATE TABLE search_history (q text);"
BASE = """
CREATE TABLE base (id integer PRIMARY KEY, v text, note text DEFAULT 'new');
CREATE TABLE c (p integer REFERENCES BASE ON DELETE CASCADE);
INSERT INTO base VALUES (1, 'a', 'kept'), (2, 'b', 'kept');
"""
TRIGGERS = """
CREATE TRIGGER adding INSTEAD OF INSERT ON t BEGIN INSERT INTO base {}; END;
CREATE TRIGGER edit INSTEAD OF UPDATE ON t BEGIN UPDATE base SET v = new.v WHERE id = old.k; END;
CREATE TRIGGER removing INSTEAD OF DELETE ON t BEGIN DELETE FROM base WHERE id = old.k; END;
"""


def session(url):
    return Sqlite(url, print).begin("it", writing=False)


def opened(url, ask, table="t", **selection):
    with session(url) as own:
        return ask(own.open(table, Selection(**selection)))


@pytest.mark.parametrize("version", [sqlite3.sqlite_version_info, (3, 36, 0)])
def test_every_table_but_a_shadow_is_listed(lite, monkeypatch, version):
    lite.sql(
        f"{SEARCH} CREATE VIRTUAL TABLE box USING rtree(id, a, b); CREATE TABLE plain (v);"
        "CREATE TABLE notes_content (body);"
        "CREATE VIRTUAL TABLE notes USING fts5(body, content='notes_content')"
    )
    monkeypatch.setattr(sqlite3, "sqlite_version_info", version)
    with session(lite.url) as own:
        entries = own.tables(["main"])
        with pytest.raises(InputError, match="no schema 'temp'"):
            own.tables(["temp"])
    compared = {entry.name: entry.is_later for entry in entries if not entry.skipped}
    assert compared == {"search_history": True, "notes_content": True, "plain": False}
    skipped = {entry.name: entry.skipped.split()[-2:] for entry in entries if entry.skipped}
    assert skipped == {name: ["--table", name] for name in ("search", "box", "notes")}


def test_a_full_text_table_is_repaired_by_name(lite, other):
    other.sql(f"{SEARCH} INSERT INTO search VALUES ('one'), ('two'), ('two')")
    lite.sql(f"{SEARCH} INSERT INTO search VALUES ('one'), ('one'), ('three')")
    assert repair(other.url, lite.url, table="search")[1].skipped == []
    assert lite.rows("SELECT * FROM search ORDER BY 1") == [("one",), ("two",), ("two",)]
    assert len(lite.rows("SELECT * FROM search('two OR three')")) == 2


def test_columns_that_are_not_read_are_named(lite):
    lite.sql(
        "CREATE TABLE t (n int, s varchar(9), p point, g AS (n), h AS (n) STORED);"
        "CREATE VIEW v AS SELECT * FROM t; CREATE VIRTUAL TABLE bare USING fts5(body, content='')"
    )

    def coverage(table, **selection):
        found = opened(lite.url, lambda table: table.coverage(), table, **selection)
        return list(found.skipped_columns), found.text_columns, found.is_view

    assert coverage("t") == (["g", "h"], {"s"}, False)
    assert coverage("t", only={"n", "h"}) == (["h"], set(), False)
    assert coverage("v") == ([], {"s"}, True)
    assert coverage("bare") == (["body"], set(), False)


def test_a_file_has_one_identity_under_all_its_names(other, tmp_path):
    other.sql("CREATE TABLE t (v)")
    path, hard, soft, copy = (tmp_path / f"{name}.db" for name in ("other", "h", "s", "c"))
    os.link(path, hard)
    soft.symlink_to(path)
    shutil.copy(path, copy)
    own, *links, copied = (
        opened(f"sqlite:///{each}", lambda table: table.catalog.identity(), "T")
        for each in (path, hard, soft, copy)
    )
    assert [link.exact for link in links] == [own.exact] * 2 and copied.exact != own.exact
    assert own.lasting == f"t in {path.resolve()}"


@pytest.mark.parametrize(
    ("query", "hidden"),
    [
        ("SELECT * FROM base WHERE id > 0", []),
        ('SELECT b.id AS k, "V" w, [note] /* , */ FROM main.base AS b ORDER BY 1', []),
        ("SELECT id, v FROM base WHERE note = 'kept'", ["note"]),
        ("SELECT id, upper(v) AS v, 'note' AS note FROM base", ["v", "note"]),
        ("SELECT id, v || '', note FROM base", ["v"]),
        ("SELECT * FROM narrow", ["note"]),
        ("SELECT DISTINCT * FROM base", ["the rows of base"]),
        ("SELECT base.* FROM base, c", ["the rows of base", "the rows of c"]),
    ],
)
def test_the_columns_that_a_view_hides(lite, query, hidden):
    lite.sql(f"{BASE} CREATE VIEW narrow AS SELECT id, v FROM base; CREATE VIEW t AS {query}")
    assert opened(lite.url, lambda table: table.catalog.hidden_columns()) == hidden


def test_a_view_is_repaired_unless_that_would_cascade(lite, other, tmp_path):
    other.sql("CREATE TABLE t (k integer PRIMARY KEY, v text, note text)")
    other.sql("INSERT INTO t VALUES (1, 'z', 'kept'), (3, 'c', 'sent')")
    lite.sql(
        f"{BASE} CREATE VIEW t (k, v, note) AS SELECT * FROM base; INSERT INTO c VALUES (2);"
        + TRIGGERS.format("VALUES (new.k, new.v, new.note)")
    )
    before, options = lite.rows("SELECT * FROM base"), {"table": "t", "key": "k"}
    with pytest.raises(Refused, match="rows of c that the plan leaves"):
        repair(other.url, lite.url, **options)
    with pytest.raises(Refused, match="rows of c that the plan leaves"):
        plan = {"policy": "from:1", "max_delete": 9, "sql": tmp_path / "plan.sql"}
        setrelay.diff(other.url, lite.url, **options, **plan)
    lite.sql("DELETE FROM c")
    repair(other.url, lite.url, **options)
    assert lite.rows("SELECT * FROM base") == other.rows("SELECT * FROM t")
    undo(lite.url)
    assert lite.rows("SELECT * FROM base") == before


def test_no_row_is_removed_through_a_view_that_hides_a_column(lite, other):
    other.sql("CREATE TABLE t (k integer PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'A')")
    lite.sql(
        f"{BASE} CREATE VIEW t AS SELECT id AS k, v FROM base;"
        + TRIGGERS.format("(id, v) VALUES (new.k, new.v)")
    )
    with pytest.raises(Refused, match="hides note"):
        repair(other.url, lite.url, table="t", key="k")
    other.sql("INSERT INTO t VALUES (2, 'b')")
    repair(other.url, lite.url, table="t", key="k")
    assert lite.rows("SELECT * FROM base") == [(1, "A", "kept"), (2, "b", "kept")]


def test_a_commit_that_is_refused_leaves_no_undo_record(lite, other):
    other.sql("CREATE TABLE c (p integer); INSERT INTO c VALUES (9)")
    lite.sql(BASE)
    with pytest.raises(InputError, match="foreign key is not in"):
        repair(other.url, lite.url, table="c")
    with pytest.raises(InputError, match="no run to undo"):
        undo(lite.url)
