"""Repairs that depend on what only PostgreSQL has, as a run and as a script."""

import os
import shutil
import subprocess
from contextlib import closing

import pytest

import setrelay
from party_client.sources.tables.postgres.catalog import PostgresCatalog
from setrelay import SetRelayError
from tests.support.marks import slow
from tests.support.postgres import loopback_server
from tests.support.processes import eventually, need
from tests.support.repairs import repair, undo

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

PARTITIONED = """
CREATE TABLE p (id int, area int) PARTITION BY LIST (area);
CREATE TABLE p1 PARTITION OF p (UNIQUE (id)) FOR VALUES IN (1);
CREATE TABLE p2 PARTITION OF p DEFAULT;
CREATE TABLE c (p int REFERENCES p1 (id) ON DELETE CASCADE);
"""
GENERATED = """
CREATE TABLE p (id int PRIMARY KEY, n int, twice int GENERATED ALWAYS AS (2 * n) STORED UNIQUE);
CREATE TABLE c (p int REFERENCES p (twice) ON DELETE CASCADE ON UPDATE SET NULL);
"""
FAMILY = (
    "CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE c (p int REFERENCES p ON DELETE CASCADE);"
)
# The schema, the rows of p at the truth and at the copy, the copy's child, and options.
CASCADES = {
    "to a partition": (PARTITIONED, "(1, 1)", "(1, 1), (2, 1)", "2", {}),
    "out of a partition": (PARTITIONED, "(1, 2)", "(1, 1)", "1", {"key": "id"}),
    "from a partition": (
        "CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE c (p int) PARTITION BY LIST (p);"
        "CREATE TABLE c1 PARTITION OF c (p REFERENCES p ON DELETE SET NULL) DEFAULT;",
        *("(1)", "(1), (2)", "2", {}),
    ),
    "to a generated column": (GENERATED, "(1, 1)", "(1, 1), (2, 2)", "4", {}),
    "by a generated column": (GENERATED, "(1, 1)", "(1, 2)", "4", {}),
    "citext": (
        "CREATE SCHEMA x; CREATE EXTENSION citext SCHEMA x;" + FAMILY.replace("int", "x.citext"),
        *("('a')", "('a'), ('b')", "'B'", {}),
    ),
    "beneath a view": (
        f"{FAMILY} CREATE VIEW w AS SELECT id AS a FROM p; CREATE VIEW v AS SELECT a AS b FROM w;",
        *("(1)", "(1), (2)", "2", {"table": "v"}),
    ),
}


@pytest.fixture
def truth(server, new_database):
    return new_database("postgresql")


@pytest.fixture
def plan(truth, server, tmp_path):
    """Writes the script, and returns the command that runs it."""
    need(shutil.which("psql"), "install psql")

    def plan(**options):
        path = tmp_path / "plan.sql"
        setrelay.diff(truth.url, server.url, sql=path, policy="from:1", max_delete=99, **options)
        return ["psql", "-Xq", server.url.partition("?")[0], "-f", path]

    return plan


@pytest.fixture(params=["run", slow("script")])
def mend(request, truth, server, plan):
    def mend(**options):
        if request.param == "run":
            repair(truth.url, server.url, **options)
        else:
            subprocess.run(plan(**options), check=True, stdout=subprocess.DEVNULL)

    return mend


def fill(truth, server, schema, table, theirs, ours):
    for database, values in ((truth, theirs), (server, ours)):
        database.sql(f"{schema}; INSERT INTO {table} VALUES {values}")


@pytest.mark.parametrize("by_catalog", [True, slow(False)])
@pytest.mark.parametrize("case", CASCADES)
def test_a_cascade_is_refused_by_either_check(truth, server, monkeypatch, case, by_catalog):
    schema, theirs, ours, child, options = CASCADES[case]
    fill(truth, server, schema, "p", theirs, ours)
    before = server.sql(f"INSERT INTO c VALUES ({child}); TABLE p; TABLE c")
    if not by_catalog:
        monkeypatch.setattr(PostgresCatalog, "referrers", lambda *_, **__: [])
    with pytest.raises(SetRelayError, match=r"rows of c1? that" if by_catalog else r"\bc\b"):
        repair(truth.url, server.url, **{"table": "p"} | options)
    assert server.sql("TABLE p; TABLE c") == before


@pytest.mark.slow
def test_a_key_to_one_partition_does_not_hold_anothers_rows(truth, server, mend):
    fill(truth, server, PARTITIONED, "p", "(1, 1)", "(1, 1), (1, 2)")
    server.sql("INSERT INTO c VALUES (1)")
    mend(table="p")
    assert server.sql("TABLE p; TABLE c") == "1|1\n1"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parent", "child", "values"),
    [
        ("mood", "mood", ("'ok'", "'sad'", "'sad'")),
        ("int[]", "int[]", ("'{1}'", "'{2}'", "'{2}'")),
        ("numeric", "small", ("1", "2.0", "2")),
        ("char(3)", "varchar", ("'a'", "'b'", "'b '")),
        ('text COLLATE "C"', 'text COLLATE "POSIX"', ("'a'", "'b'", "'b'")),
        ("text COLLATE caseless", "text", ("'a'", "'b'", "'B'")),
    ],
)
def test_a_child_is_found_as_its_key_finds_it(truth, server, parent, child, values):
    schema = f"""
        CREATE TYPE mood AS ENUM ('ok', 'sad'); CREATE DOMAIN small AS int2;
        CREATE COLLATION caseless
            (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE TABLE p (id {parent} PRIMARY KEY);
        CREATE TABLE c (p {child} REFERENCES p ON DELETE CASCADE)
    """
    kept, removed, referring = values
    fill(truth, server, schema, "p", f"({kept})", f"({kept}), ({removed})")
    server.sql(f"INSERT INTO c VALUES ({referring})")
    with pytest.raises(SetRelayError, match="rows of c that"):
        repair(truth.url, server.url, table="p")
    repair(truth.url, server.url, all_tables=True)
    assert server.sql("SELECT count(*) FROM p; TABLE c") == "1"


@pytest.mark.slow
def test_rows_that_refer_to_each_other_go_together_whatever_their_names(truth, server, mend):
    schema = "CREATE TABLE t0 (found int PRIMARY KEY, up int REFERENCES t0 ON DELETE CASCADE)"
    fill(truth, server, schema, "t0", "(1, 1)", "(1, 1), (2, 3), (3, 2)")
    mend(table="t0")
    assert server.sql("TABLE t0") == "1|1"


@pytest.mark.slow
def test_a_view_that_a_trigger_spreads_over_two_tables_takes_rows(truth, server, mend):
    schema = """
        CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (id int REFERENCES a, v text);
        CREATE VIEW v AS SELECT a.id, v FROM a JOIN b USING (id);
        CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN
            INSERT INTO a VALUES (new.id); INSERT INTO b VALUES (new.id, new.v); RETURN new; END';
        CREATE TRIGGER g INSTEAD OF INSERT ON v FOR EACH ROW EXECUTE FUNCTION f()
    """
    fill(truth, server, schema, "v", "(1, 'a'), (2, 'b')", "(1, 'a')")
    mend(table="v")
    assert server.sql("TABLE v ORDER BY 1") == "1|a\n2|b"


def test_a_partitions_own_key_orders_its_table(truth, server, mend):
    schema = (
        "CREATE TABLE visit (id int PRIMARY KEY);"
        "CREATE TABLE bill (visit int, year int) PARTITION BY LIST (year);"
        "CREATE TABLE new PARTITION OF bill (visit REFERENCES visit) FOR VALUES IN (2);"
        "CREATE TABLE old PARTITION OF bill DEFAULT; INSERT INTO bill VALUES (2, 1)"
    )
    fill(truth, server, schema, "visit", "(1)", "(2)")
    truth.sql("INSERT INTO bill VALUES (1, 2)")
    server.sql("INSERT INTO bill VALUES (2, 2)")
    mend(all_tables=True)
    assert server.sql("TABLE visit; TABLE bill ORDER BY 1") == "1\n1|2\n2|1"


@pytest.mark.parametrize(("kept", "text"), [("ROW(NULL, NULL)", "1|(,)"), slow("NULL", "1|")])
def test_a_null_is_not_a_row_of_nulls(truth, server, mend, kept, text):
    schema = "CREATE TYPE pair AS (a int, b int); CREATE TABLE t (n int, v pair)"
    fill(truth, server, schema, "t", f"(1, {kept}::pair)", "(1, NULL), (1, ROW(NULL, NULL)::pair)")
    mend(table="t")
    assert server.sql("TABLE t") == text


def test_two_rows_swap_a_deferrable_unique_value(truth, server, mend):
    schema = (
        "CREATE TABLE t (id int PRIMARY KEY, place int UNIQUE DEFERRABLE); CREATE TRIGGER g "
        "BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()"
    )
    fill(truth, server, schema, "t", "(1, 1), (2, 2)", "(1, 2), (2, 1)")
    mend(table="t")
    assert server.sql("TABLE t ORDER BY 1") == "1|1\n2|2"


def test_rows_are_written_in_the_servers_zone_and_found_in_any(truth, server, mend):
    schema = """
        CREATE FUNCTION day_of(timestamptz) RETURNS date LANGUAGE sql IMMUTABLE
        AS 'SELECT date($1)';
        CREATE TABLE t (id int PRIMARY KEY, at timestamptz, span tstzrange,
            made timestamp DEFAULT now(), day date GENERATED ALWAYS AS (day_of(at)) STORED)
    """
    late, early = (f"'2024-01-01 {hour}:00Z', '[2024-01-01 10:00Z,)'" for hour in (20, 10))
    fill(truth, server, schema, "t", f"(1, {late}), (2, {late})", f"(1, {early}), (3, {early})")
    server.sql(f"ALTER DATABASE {server.url.rpartition('/')[2]} SET TimeZone = 'Asia/Tokyo'")
    mend(table="t", ignore_columns="made")
    assert server.sql("SELECT id, day FROM t ORDER BY 1") == "1|2024-01-02\n2|2024-01-02"
    assert server.sql("SELECT localtimestamp - made < '1 hour' FROM t WHERE id = 2") == "t"


def test_an_id_that_an_update_sets_is_not_issued_again(truth, server, mend):
    schema = "CREATE TABLE t (id int GENERATED BY DEFAULT AS IDENTITY, email text UNIQUE)"
    fill(truth, server, schema, "t", "(4, 'a')", "(DEFAULT, 'a')")
    mend(table="t", key="email")
    assert server.sql("INSERT INTO t DEFAULT VALUES; SELECT id FROM t ORDER BY 1") == "4\n5"


@pytest.mark.slow
def test_an_id_that_no_update_can_set_is_refused_with_a_remedy(truth, server, mend):
    schema = "CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY (START {}), email text)"
    for database, start in ((truth, 4), (server, 1)):
        database.sql(f"{schema.format(start)}; INSERT INTO t (email) VALUES ('a')")
    with pytest.raises(SetRelayError, match="SET GENERATED BY DEFAULT"):
        mend(table="t", key="email")
    assert server.sql("TABLE t") == "1|a"


@pytest.mark.slow
def test_no_row_is_deleted_through_a_view_that_hides_a_column(truth, server):
    schema = "CREATE TABLE t (id int, note text); CREATE VIEW v AS SELECT id FROM t"
    fill(truth, server, schema, "t", "(1, 'a')", "(1, 'a'), (2, 'b')")
    with pytest.raises(SetRelayError, match="note"):
        repair(truth.url, server.url, table="v")
    for database in (truth, server):
        database.sql("CREATE OR REPLACE VIEW v AS TABLE t")
    repair(truth.url, server.url, table="v")
    assert server.sql("TABLE t") == "1|a"
    undo(server.url)
    assert server.sql("TABLE t ORDER BY 1") == "1|a\n2|b"


@pytest.mark.slow
def test_no_row_is_deleted_from_a_foreign_table(truth, server, postgres):
    fill(truth, server, FAMILY, "p", "(1)", "(1), (2)")
    truth.sql("ALTER TABLE p RENAME TO far")
    server.sql(f"""INSERT INTO c VALUES (2); {loopback_server(postgres, server.url)}
        CREATE FOREIGN TABLE far (id int) SERVER loopback OPTIONS (table_name 'p')""")
    with pytest.raises(SetRelayError, match="foreign table"):
        repair(truth.url, server.url, table="far")
    assert server.sql("TABLE c") == "2"


def test_a_script_spares_a_child_that_is_committed_while_it_waits(truth, server, plan):
    fill(truth, server, FAMILY, "p", "(1)", "(1), (2)")
    command = plan(table="p")
    env = os.environ | {"PGOPTIONS": r"-cdefault_transaction_isolation=repeatable\ read"}
    with closing(server.connect()) as application:
        application.execute("BEGIN; INSERT INTO c VALUES (2)")
        with subprocess.Popen(command, env=env, stdout=subprocess.DEVNULL) as script:
            try:
                eventually(lambda: server.sql("SELECT 1 FROM pg_locks WHERE NOT granted"))
            finally:
                application.execute("COMMIT")
    assert (script.returncode, server.sql("TABLE c")) == (0, "2")


def test_a_script_that_failed_leaves_nothing_to_commit(truth, server, plan):
    schema = "CREATE TABLE t (id int PRIMARY KEY, v text UNIQUE)"
    fill(truth, server, schema, "t", "(1, 'a'), (2, 'b')", "(1, 'x')")
    *psql, _, path = plan(table="t")
    server.sql("INSERT INTO t VALUES (9, 'b')")
    typed = [r"\set ON_ERROR_ROLLBACK on", rf"\i {path}", "COMMIT;", "\\q\n"]
    # Only at a terminal does psql go on after ON_ERROR_STOP.
    terminal, own_end = os.openpty()
    try:
        os.write(terminal, "\n".join(typed).encode())
        done = subprocess.run(
            [*psql, "-n", "-Ppager=off"],
            stdin=own_end,
            stdout=own_end,
            stderr=subprocess.PIPE,
            timeout=30,
        )
    finally:
        os.close(terminal)
        os.close(own_end)
    assert (done.returncode, b"duplicate key" in done.stderr) == (0, True)
    assert server.sql("TABLE t ORDER BY 1") == "1|x\n9|b"


@pytest.mark.slow
def test_a_script_writes_to_the_tables_that_were_compared(truth, server, plan):
    schema = "CREATE SCHEMA s; CREATE TABLE s.t (id int); CREATE TABLE t (id int)"
    fill(truth, server, schema, "s.t", "(1)", "(2)")
    server.sql("INSERT INTO t VALUES (2)")
    for database in (truth, server):
        database.url += "?search_path=s"
    subprocess.run(plan(table="t"), check=True, stdout=subprocess.DEVNULL)
    assert server.sql("TABLE s.t; TABLE public.t") == "1\n2"
