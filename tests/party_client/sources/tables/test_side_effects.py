"""What cascades and triggers would write beyond the plan, on every engine."""

import warnings

import pytest

import setrelay
from party_client.sources.base import Withheld
from party_client.sources.tables.cascades import CascadeGuard
from setrelay.errors import Refused
from tests.support.repairs import repair, undo
from tests.support.sources import add

TABLES = """
CREATE TABLE t (id integer PRIMARY KEY, v integer);
CREATE TABLE log (n integer);
INSERT INTO log VALUES (0);
"""


def trigger(database, event, action, table="t"):
    """Makes the trigger `meddle`, which runs one statement after each row."""
    head = f"CREATE TRIGGER meddle AFTER {event} ON {table} FOR EACH ROW"
    database.sql(
        {
            "sqlite": f"{head} BEGIN {action}; END",
            "mysql": f"{head} {action}",
            "postgresql": "CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS "
            f"'BEGIN {action}; RETURN NULL; END'; {head} EXECUTE FUNCTION f()",
        }[database.engine]
    )


def contents(database, *tables):
    return [sorted(database.rows(f"SELECT * FROM {table}")) for table in tables]


def sync(truth, own, **options):
    """The reports on `own`, and all warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        reports = setrelay.sync(truth.url, own.url, policy="from:1", max_delete="100%", **options)
    return reports[len(reports) // 2 :], [
        str(w.message) for w in caught if w.category is RuntimeWarning
    ]


@pytest.fixture
def drifted(either, other):
    """The plan inserts 1, updates 2 and deletes 3."""
    other.sql(f"{TABLES} INSERT INTO t VALUES (1, 1), (2, 2)")
    either.sql(f"{TABLES} INSERT INTO t VALUES (2, 0), (3, 3)")
    return either


@pytest.mark.parametrize(
    ("event", "action"),
    [
        ("INSERT", "INSERT INTO log VALUES (1)"),
        pytest.param("UPDATE", "UPDATE log SET n = n + 1", marks=pytest.mark.slow),
        pytest.param("DELETE", "UPDATE log SET n = n + 1", marks=pytest.mark.slow),
    ],
)
def test_a_trigger_may_write_to_a_table_only_outside_the_run(drifted, other, event, action):
    trigger(drifted, event, action)
    before = contents(drifted, "t", "log")
    reports, [warning] = sync(other, drifted, all_tables=True)
    assert all(report.is_withheld for report in reports)
    assert "meddle" in warning and "triggers off" in warning and '{""' not in warning
    assert contents(drifted, "t", "log") == before

    _, [warning] = sync(other, drifted, table="t")
    assert "meddle" in warning and "also wrote to" in warning
    assert contents(drifted, "t") == contents(other, "t")
    assert drifted.rows("SELECT sum(n) FROM log") == [(1,)]


def test_a_trigger_that_deletes_elsewhere_stops_an_insert(drifted):
    trigger(drifted, "INSERT", "DELETE FROM log")
    with pytest.raises(Withheld, match="meddle"):
        add(drifted.table(), [b'{"id":1,"v":1}'])
    assert contents(drifted, "t", "log") == [[(2, 0), (3, 3)], [(0,)]]


@pytest.mark.slow
def test_a_trigger_may_not_write_to_a_child(drifted, other):
    drifted.sql("CREATE TABLE c (p integer, FOREIGN KEY (p) REFERENCES t (id))")
    trigger(drifted, "INSERT", "INSERT INTO c VALUES (new.id)")
    [report], [warning] = sync(other, drifted, table="t")
    assert report.is_withheld and "meddle" in warning
    assert contents(drifted, "t", "c") == [[(2, 0), (3, 3)], []]


@pytest.mark.slow
def test_undo_is_checked_too(drifted, other):
    repair(other.url, drifted.url, table="t")
    trigger(drifted, "DELETE", "DELETE FROM log")
    assert undo(drifted.url).is_withheld
    assert contents(drifted, "t", "log") == contents(other, "t", "log")


@pytest.mark.parametrize("fixture", ["lite", "server"])
@pytest.mark.parametrize("action", ["CASCADE", "SET NULL"])
def test_a_cascade_that_the_catalog_check_misses(request, other, monkeypatch, fixture, action):
    own = request.getfixturevalue(fixture)
    other.sql(f"{TABLES} INSERT INTO t VALUES (1, 1)")
    own.sql(
        f"{TABLES} CREATE TABLE c (p int REFERENCES t (id) ON DELETE {action});"
        "INSERT INTO t VALUES (1, 1), (2, 2); INSERT INTO c VALUES (2)"
    )
    monkeypatch.setattr(CascadeGuard, "_check", lambda *_: None)
    monkeypatch.setattr(CascadeGuard, "threatened", lambda *_: [])
    with pytest.raises(Refused, match=r"would cascade, and \w+ rows of c "):
        repair(other.url, own.url, table="t")
    assert contents(own, "t", "c") == [[(1, 1), (2, 2)], [(2,)]]


def test_postgres_repairs_with_triggers_off_as_a_replica(server, other, monkeypatch):
    other.sql(f"{TABLES} INSERT INTO t VALUES (1, 1); INSERT INTO log VALUES (1)")
    server.sql(TABLES)
    trigger(server, "INSERT", "INSERT INTO log VALUES (1)")
    monkeypatch.setenv("PGOPTIONS", "-c session_replication_role=replica")
    assert sync(other, server, all_tables=True)[1] == []
    assert contents(server, "t", "log") == [[(1, 1)], [(0,), (1,)]]


@pytest.mark.slow
def test_a_script_repairs_while_the_trigger_is_dropped(drifted, other, tmp_path):
    trigger(drifted, "INSERT", "UPDATE log SET n = n + 1")
    plan = tmp_path / "plan.sql"
    setrelay.diff(other.url, drifted.url, all_tables=True, policy="from:1", max_delete=9, sql=plan)
    assert "-- Nothing checks what the triggers of t write: meddle\n" in plan.read_text()
    drifted.sql("DROP TRIGGER meddle" + " ON t" * (drifted.engine == "postgresql"))
    assert drifted.run_script(plan).returncode == 0
    assert contents(drifted, "t", "log") == contents(other, "t", "log")


@pytest.mark.parametrize("ending", ["", "WITHOUT ROWID"])
@pytest.mark.parametrize(("rows", "is_withheld"), [("id = new.id", False), ("id <> new.id", True)])
def test_an_sqlite_trigger_may_stamp_only_its_own_row(lite, other, ending, rows, is_withheld):
    table = f"CREATE TABLE t (id integer PRIMARY KEY, v integer, at integer) {ending};"
    other.sql(f"{table} INSERT INTO t VALUES (1, 1, 0), (2, 2, 0)")
    lite.sql(f"{table} INSERT INTO t VALUES (1, 0, 0), (2, 2, 0)")
    trigger(lite, "UPDATE OF v", f"UPDATE t SET at = 9 WHERE {rows}")
    [report], said = sync(other, lite, table="t", ignore_columns="at")
    assert (report.is_withheld, len(said)) == (is_withheld, is_withheld)
    assert contents(lite, "t") == [[(1, 0, 0) if is_withheld else (1, 1, 9), (2, 2, 0)]]


def test_sqlite_keeps_its_full_text_index_up(lite, other):
    other.sql(f"{TABLES} INSERT INTO t VALUES (1, 1)")
    lite.sql(
        f"{TABLES} INSERT INTO t VALUES (1, 1), (2, 2); CREATE VIRTUAL TABLE search USING fts5(v);"
        "INSERT INTO search (rowid, v) SELECT * FROM t"
    )
    trigger(lite, "DELETE", "DELETE FROM search WHERE rowid = old.id")
    _, [warning] = sync(other, lite, table="t")
    assert "meddle" in warning and "also wrote to search," in warning
    assert contents(lite, "t", "search") == [[(1, 1)], [(1,)]]


def test_a_row_that_a_trigger_keeps_is_named_without_its_tag(lite, other):
    other.sql(f"{TABLES} INSERT INTO t VALUES (1, 1)")
    lite.sql(
        f"{TABLES} INSERT INTO t VALUES (1, 1), (2, 2);"
        "CREATE TRIGGER keep BEFORE DELETE ON t BEGIN SELECT RAISE(IGNORE); END"
    )
    with pytest.raises(setrelay.SetRelayError, match=r'row \{"id":2,"v":2\}.*triggers are keep'):
        repair(other.url, lite.url, all_tables=True)
