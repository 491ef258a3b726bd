"""Undo in a database, judged by the engine's own rows."""

from contextlib import closing

import pytest

import setrelay
from setrelay import SetRelayError
from tests.support.repairs import counts, repair, undo

KEYED = "CREATE TABLE t (id integer PRIMARY KEY, v text)"


@pytest.fixture
def truth(either, new_database):
    return new_database(either.engine)


def mend(truth, own, script, theirs, ours, **options):
    for database, values in ((truth, theirs), (own, ours)):
        database.sql(f"{script}; INSERT INTO t VALUES {values}")
    repair(truth.url, own.url, **{"table": "t"} | options)


def rows(database):
    return database.rows("SELECT * FROM t ORDER BY 1")


def test_copies_that_were_there_or_came_since_stay(truth, either):
    mend(truth, either, "CREATE TABLE t (n integer)", "(1),(1),(2),(3)", "(1),(3),(3),(3)")
    either.sql("INSERT INTO t VALUES (1), (2)")
    assert counts(undo(either.url)) == (2, 2, 0, 0)
    assert [n for (n,) in rows(either)] == [1, 1, 2, 3, 3, 3]


@pytest.mark.slow
def test_a_run_that_only_added_is_undone(truth, either):
    mend(truth, either, KEYED, "(1,'a')", "(1,'wrong')")
    truth.sql("INSERT INTO t VALUES (2,'b')")
    repair(truth.url, either.url, table="t")
    assert (counts(undo(either.url)), rows(either)) == ((0, 1, 0, 0), [(1, "a")])


@pytest.mark.slow
def test_after_a_new_column(truth, either):
    mend(truth, either, KEYED, "(1,'a'), (3,'c')", "(1,'old'), (2,'gone')")
    either.sql("ALTER TABLE t ADD COLUMN w integer DEFAULT 7")
    with pytest.raises(SetRelayError, match="has gained the column w"):
        undo(either.url)
    undo(either.url, only_removed=True)
    assert rows(either) == [(1, "a", 7), (2, "gone", 7), (3, "c", 7)]


def test_another_url_finds_the_records_and_another_database_does_not(truth, either, tmp_path):
    mend(truth, either, KEYED, "(1,'a')", "(1,'old')")
    if either.engine == "sqlite":
        (twin := tmp_path / "twin.db").hardlink_to(either.client[1])
        url = f"sqlite:///{twin}"
    elif either.engine == "mysql":
        [(socket,)] = either.rows("SELECT @@socket")
        url = f"{either.url}?socket={socket}"
    else:
        url = f"{either.url}?options=-csearch_path%3Dpublic,pg_catalog"
    with pytest.raises(SetRelayError, match="no run to undo"):
        undo(truth.url)
    assert (counts(undo(url)), rows(either)) == ((0, 0, 1, 0), [(1, "old")])


def test_a_commit_that_is_refused_leaves_no_record(server, new_database, state_folder):
    truth = new_database("postgresql")
    mend(truth, server, KEYED, "(1,'a')", "(1,'old')")
    truth.sql("UPDATE t SET v = 'b'")
    server.sql(
        "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN IF NEW.v = 'b' THEN RAISE 'never b'; END IF; RETURN NEW; END $$;"
        "CREATE CONSTRAINT TRIGGER late AFTER UPDATE ON t INITIALLY DEFERRED "
        "FOR EACH ROW EXECUTE FUNCTION refuse()"
    )
    with pytest.raises(SetRelayError, match="never b"):
        repair(truth.url, server.url, table="t")
    assert len(list(state_folder.glob("*.undo/*"))) == 1
    assert (counts(undo(server.url)), rows(server)) == ((0, 0, 1, 0), [(1, "old")])


@pytest.mark.slow
def test_a_commit_that_a_reader_blocks_leaves_no_record(lite, other, state_folder):
    mend(other, lite, KEYED, "(1,'a')", "(1,'a')")
    other.sql("UPDATE t SET v = 'b'")
    with closing(lite.connect()) as reader, pytest.raises(SetRelayError):
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM t").fetchall()
        repair(other.url, lite.url, table="t", timeout=1)
    assert [path.name for path in state_folder.glob("*.undo")] != []
    assert list(state_folder.glob("*.undo/*")) == []


def test_several_tables_are_planned_and_undone_in_parts(lite, other):
    script = f"CREATE TABLE u (n integer); INSERT INTO u VALUES (1); {KEYED}"
    lite.sql(f"{script}; INSERT INTO t VALUES (1,'old'); INSERT INTO u VALUES (2), (2)")
    other.sql(f"{script}; INSERT INTO t VALUES (1,'a')")
    repair(other.url, lite.url, all_tables=True)
    assert counts(undo(lite.url, is_dry=True)) == (2, 0, 1, 0)
    assert counts(undo(lite.url, only_removed=True)) == (2, 0, 0, 0)
    assert (rows(lite), lite.rows("SELECT sum(n) FROM u")) == ([(1, "a")], [(5,)])
    assert (counts(undo(lite.url, "t")), rows(lite)) == ((0, 0, 1, 0), [(1, "old")])


def test_it_warns_of_what_a_trigger_wrote_elsewhere(lite, other):
    for database in (lite, other):
        database.sql("CREATE TABLE t (id integer PRIMARY KEY); CREATE TABLE log (id integer)")
    lite.sql(
        "INSERT INTO t VALUES (1);"
        "CREATE TRIGGER audit AFTER INSERT ON t BEGIN INSERT INTO log VALUES (new.id); END"
    )
    repair(other.url, lite.url, table="t")
    undo(lite.url, warn=lite.warnings.append)
    assert lite.rows("SELECT id FROM log") == [(1,)]
    assert "the trigger audit" in lite.warnings[0] and "also wrote to log" in lite.warnings[0]


def test_updated_copies_come_back_in_their_spellings(server, new_database):
    truth, script = new_database("postgresql"), "CREATE TABLE t (id int, v numeric)"
    mend(truth, server, script, "(1, 2), (1, 2)", "(1, 1.5), (1, 1.50)", key="id")
    undo(server.url)
    assert server.sql("SELECT v FROM t ORDER BY v::text") == "1.5\n1.50"


def test_a_child_leaves_a_unique_value_that_passes_to_another_row(lite, other):
    script = "CREATE TABLE t (id int PRIMARY KEY, n int UNIQUE, up int REFERENCES t (n))"
    before = [(1, 2, None), (2, 3, None), (3, 9, None)]
    mend(
        other,
        lite,
        script,
        "(1, 1, NULL), (2, 2, NULL), (3, 9, 2)",
        "(1,2,NULL),(2,3,NULL),(3,9,NULL)",
    )
    undo(lite.url)
    assert rows(lite) == before


def test_a_key_in_another_spelling_is_freed_before_its_insert(lite, other):
    script = """CREATE TABLE t (id text COLLATE RTRIM PRIMARY KEY);
        CREATE TABLE child (id int PRIMARY KEY, t text REFERENCES t)"""
    for database, key, parent in ((other, "a ", "b"), (lite, "a", "c")):
        database.sql(f"{script}; INSERT INTO t VALUES ('{key}'), ('b'), ('c')")
        database.sql(f"INSERT INTO child VALUES (1, '{parent}')")
    repair(other.url, lite.url, all_tables=True)
    assert rows(lite) == [("a ",), ("b",), ("c",)]


def test_a_repair_through_a_view_says_if_undo_could_not_follow(server, new_database):
    truth = new_database("postgresql")
    for database in (truth, server):
        database.sql(f"{KEYED}; CREATE VIEW ids AS SELECT id FROM t; INSERT INTO t VALUES (1)")
    truth.sql("INSERT INTO t VALUES (2)")
    with pytest.warns(RuntimeWarning, match="undo may be unable .* since it hides v"):
        setrelay.sync(truth.url, server.url, table="ids", policy="from:1")


def test_copies_that_sqlite_cannot_tell_apart_are_refused(lite, other):
    script = "CREATE TABLE t (rowid, oid, _rowid_)"
    with pytest.raises(SetRelayError, match="Rename one of those columns"):
        mend(other, lite, script, "(1, 1, 1)", "(1, 1, 1), (1, 1, 1)")
    assert len(rows(lite)) == 2
