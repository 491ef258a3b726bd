"""A repair of MySQL or MariaDB stores what was meant, and touches nothing else."""

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import setrelay
from benchmarks.rigs.postgres import PASSWORD
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import PlannedWrites
from party_client.sources.tables.mysql.engine import MySql
from setrelay import SetRelayError
from tests.support.processes import eventually, need
from tests.support.repairs import counts, repair, undo

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

PARENT = "CREATE TABLE t (id int PRIMARY KEY, v int);"
CHILD = "CREATE TABLE c (p int, FOREIGN KEY (p) REFERENCES {} (id) ON DELETE CASCADE);"
# New York in 2024: on 3 November, the hour from 01:00 came twice.
ZONE = """
INSERT IGNORE INTO mysql.time_zone VALUES (1, 'N');
INSERT IGNORE INTO mysql.time_zone_name VALUES ('Test/Autumn', 1);
INSERT IGNORE INTO mysql.time_zone_transition_type
    VALUES (1, 0, -18000, 0, 'S'), (1, 1, -14400, 1, 'D');
INSERT IGNORE INTO mysql.time_zone_transition VALUES (1, 1710054000, 1), (1, 1730613600, 0);
"""


@pytest.fixture
def truth(other_maria):
    return other_maria


@pytest.fixture
def plan(truth, maria, tmp_path):
    def plan(**options):
        options = {"policy": "from:1", "max_delete": "100%", "table": "t"} | options
        setrelay.diff(truth.url, maria.url, sql=tmp_path / "plan.sql", **options)
        return (tmp_path / "plan.sql").read_bytes()

    return plan


@pytest.fixture(params=["run", "script"])
def mend(request, truth, maria, plan):
    def mend(**options):
        if request.param == "run":
            repair(truth.url, maria.url, table="t", **options)
        else:
            done = run_script(maria, plan(**options))
            assert (done.returncode, done.stderr) == (0, b"")

    return mend


@pytest.fixture
def set_zone(maria):
    yield lambda zone: maria.sql(f"{ZONE} SET GLOBAL time_zone = '{zone}'")
    maria.sql("SET GLOBAL time_zone = DEFAULT")


def run_script(database, script, *flags):
    need(shutil.which(database.client[0]), "install MariaDB's client")
    command, env = [*database.client, *flags], os.environ | {"MYSQL_PWD": PASSWORD}
    return subprocess.run(command, input=script, capture_output=True, env=env, timeout=60)


def fill(truth, own, table, theirs, ours):
    for database, rows in ((truth, theirs), (own, ours)):
        database.sql(f"{table} INSERT INTO t VALUES {rows}")


def name_of(database):
    return database.url.rpartition("/")[2]


ODD_VALUES = {
    "date": "'2025-02-31'",
    "date NOT NULL": "'0000-00-00'",
    "datetime(3)": "'2025-04-31 10:00:00.5'",
    "timestamp NULL": "0",
    "enum('a')": "'none'",
    "double(8,2)": "1.14",
    "float(8,2)": "999999.99",
    "float": "-3.402823466e38",
    "json": "JSON_OBJECT('', JSON_ARRAY(94.52706955539223e0, 1e-300, 1.10000000000000000001, 'x'))",
}


def odd_table(key):
    columns = ", ".join(f"c{n} {type_}" for n, type_ in enumerate(ODD_VALUES))
    return f"SET sql_mode = 'ALLOW_INVALID_DATES'; CREATE TABLE t (id int {key}, v int, {columns});"


def odd_rows(*heads):
    return ",".join(f"({head}, {', '.join(ODD_VALUES.values())})" for head in heads)


@pytest.mark.parametrize("key", ["PRIMARY KEY", pytest.param("", marks=pytest.mark.slow)])
def test_values_that_are_hard_to_write_or_find_are_repaired(truth, maria, mend, key):
    blank = "(4, 0, NULL, '2000-01-01'" + ", NULL" * (len(ODD_VALUES) - 2) + ")"
    ours = f"{odd_rows('1,0', '3,0')}, {blank}"
    fill(truth, maria, odd_table(key), odd_rows("1,1", "2,0", "4,0"), ours)
    mend()
    dump = "SELECT *, c4 + 0 FROM t ORDER BY id"
    assert maria.rows(dump) == truth.rows(dump)


def test_undo_stores_values_that_strict_mode_refuses(truth, maria):
    truth.sql(odd_table("PRIMARY KEY"))
    maria.sql(f"{odd_table('PRIMARY KEY')} INSERT INTO t VALUES {odd_rows('1,0')}")
    before = maria.rows("SELECT *, c4 + 0 FROM t")
    assert counts(repair(truth.url, maria.url, table="t")[1]) == (0, 1, 0, 0)
    undo(maria.url)
    assert maria.rows("SELECT *, c4 + 0 FROM t") == before


@pytest.mark.parametrize(
    "period",
    ["", ", a timestamp(6) AS ROW START, b timestamp(6) AS ROW END, PERIOD FOR SYSTEM_TIME (a, b)"],
)
def test_a_versioned_row_is_updated_by_its_key(truth, maria, skip_on_mysql, period):
    skip_on_mysql()
    table = f"CREATE TABLE t (id int PRIMARY KEY, v int, own int{period}) WITH SYSTEM VERSIONING;"
    truth.sql(f"{table} INSERT INTO t (id, v, own) VALUES (1, 1, 1)")
    maria.sql(f"{table} INSERT INTO t (id, v, own) VALUES (1, 2, 2), (2, 2, 2)")
    assert counts(repair(truth.url, maria.url, table="t", ignore_columns="own")[1]) == (0, 1, 1, 0)
    assert maria.rows("SELECT id, v, own FROM t") == [(1, 1, 2)]


def test_rows_are_written_in_the_servers_time_zone(truth, maria, mend, set_zone):
    set_zone("+09:00")
    table = """
    CREATE TABLE t (id int PRIMARY KEY, at timestamp(1) NULL, day date AS (DATE(at)) STORED,
        seen datetime DEFAULT NOW() ON UPDATE NOW()); INSERT INTO t (id, at, seen) VALUES"""
    truth.sql(f"{table} (1, '2024-01-01 20:00:00.5', NULL), (2, '2024-01-01 20:00:00.5', NULL)")
    maria.sql(f"{table} (1, '2020-01-01', NULL), (3, '2020-01-01', NULL)")
    mend(ignore_columns="seen")
    hours_ahead = "ROUND(TIMESTAMPDIFF(MINUTE, UTC_TIMESTAMP(), seen) / 60)"
    found = maria.rows(f"SELECT UNIX_TIMESTAMP(at), DAY(day), {hours_ahead} FROM t")
    assert found == [(1704139200.5, 2, 9)] * 2


def test_undo_restores_a_copy_in_the_servers_time_zone(truth, maria, set_zone):
    set_zone("+09:00")
    table = "CREATE TABLE t (j json, at timestamp NULL, day date AS (DATE(at)) STORED);"
    row = "INSERT INTO t (j, at) VALUES ('[1]', '2024-01-02 05:00:00');"
    truth.sql(f"{table} SET time_zone = '+09:00'; {row} SET time_zone = '+00:00'")
    maria.sql(f"{table} SET time_zone = '+09:00'; {row * 2} SET time_zone = '+00:00'")
    assert repair(truth.url, maria.url, table="t", duplicates="count")[1].removed == 1
    undo(maria.url, "t")
    assert maria.rows("SELECT UNIX_TIMESTAMP(at), DAY(day) FROM t") == [(1704139200, 2)] * 2


def test_both_instants_of_a_repeated_hour_are_kept_apart(truth, maria, mend, set_zone):
    set_zone("Test/Autumn")
    table = """
    CREATE TABLE t (at timestamp PRIMARY KEY DEFAULT '2000-01-01', v int, other timestamp NULL,
        h int AS (HOUR(at)) STORED); INSERT INTO t (at, v, other) VALUES"""
    first, second = "'2024-11-03 05:{0}:00'".format, "'2024-11-03 06:{0}:00'".format
    truth.sql(
        f"{table} ({first(10)}, 1, {second(10)}), ({second(10)}, 2, {first(10)}), "
        f"({first(20)}, 3, {second(20)}), ({second(20)}, 4, NULL), ({first(30)}, 5, NULL)"
    )
    maria.sql(
        f"{table} ({first(20)}, 0, {second(20)}), ({second(20)}, 0, NULL), ({second(30)}, 5, NULL)"
    )
    mend()
    dump = "SELECT UNIX_TIMESTAMP(at), v, UNIX_TIMESTAMP(other) FROM t ORDER BY v"
    assert maria.rows(dump) == truth.rows(dump)
    assert maria.rows("SELECT DISTINCT h FROM t") == [(1,)]


def test_an_update_of_an_id_moves_auto_increment(truth, maria, mend):
    table = "CREATE TABLE t (id int AUTO_INCREMENT PRIMARY KEY, email char(1) UNIQUE);"
    fill(truth, maria, table, "(4, 'a')", "(1, 'a')")
    mend(key="email")
    maria.sql("INSERT INTO t (email) VALUES ('b')")
    assert maria.rows("SELECT id FROM t ORDER BY id") == [(4,), (5,)]


def test_a_key_that_spells_a_column_in_another_case_is_honoured(truth, maria):
    table = "CREATE TABLE t (id int PRIMARY KEY, code int UNIQUE, v int);"
    child = "CREATE TABLE c (p int, FOREIGN KEY (P) REFERENCES t (CODE) ON UPDATE CASCADE);"
    truth.sql(f"{table} INSERT INTO t VALUES (1, 1, 1)")
    maria.sql(
        f"SET foreign_key_checks = 0; {child} {table} INSERT INTO t VALUES (1, 1, 0);"
        "INSERT INTO c VALUES (1)"
    )
    assert counts(repair(truth.url, maria.url, table="t")[1]) == (0, 0, 1, 0)
    truth.sql("UPDATE t SET code = 2")
    with pytest.raises(SetRelayError, match="that the plan leaves"):
        repair(truth.url, maria.url, table="t")
    assert maria.rows("SELECT * FROM c") == [(1,)]


def test_a_key_to_a_generated_column_is_honoured(truth, maria):
    table = "CREATE TABLE t (id int PRIMARY KEY, v int, w int, g int AS (v + 1) STORED UNIQUE);"
    fill(truth, maria, table, "(1, 1, 1, DEFAULT)", "(1, 1, 0, DEFAULT)")
    maria.sql(
        "CREATE TABLE c (p int, FOREIGN KEY (p) REFERENCES t (g) ON UPDATE SET NULL);"
        "INSERT INTO c VALUES (2)"
    )
    assert counts(repair(truth.url, maria.url, table="t")[1]) == (0, 0, 1, 0)
    truth.sql("UPDATE t SET v = 7")
    with pytest.raises(SetRelayError, match="that the plan leaves"):
        repair(truth.url, maria.url, table="t")
    assert maria.rows("SELECT * FROM c") == [(2,)]


def test_a_user_who_may_not_see_every_child_is_told_the_grant(truth, maria, mend):
    fill(truth, maria, PARENT, "(1, 1)", "(1, 0), (2, 0)")
    maria.sql(f"{CHILD.format('t')} INSERT INTO c VALUES (2)")
    maria.become("SELECT, INSERT, UPDATE, DELETE ON t")
    with pytest.raises(SetRelayError, match=r"this user cannot (read|see)") as caught:
        mend()
    assert maria.rows("SELECT * FROM c") == [(2,)]
    maria.sql(f"DELETE FROM c; {caught.value.hint.partition('Run ')[2][:-1]}")
    mend()
    assert maria.rows("SELECT * FROM t") == [(1, 1)]


def test_all_privileges_on_the_database_are_enough(truth, maria):
    fill(truth, maria, PARENT + CHILD.format("t"), "(1, 1)", "(1, 0), (2, 0)")
    maria.become(f"ALL ON {name_of(maria)}.*")
    assert counts(repair(truth.url, maria.url, table="t")[1]) == (0, 1, 1, 0)


def test_a_grant_on_one_table_is_enough_to_change_what_nothing_can_refer_to(truth, maria):
    fill(truth, maria, PARENT, "(1, 1)", "(1, 0)")
    maria.become("SELECT, INSERT, UPDATE ON t")
    assert counts(repair(truth.url, maria.url, table="t")[1]) == (0, 0, 1, 0)


def test_innodbs_own_list_shows_a_child_in_a_hidden_database(truth, maria):
    table = PARENT.replace(" t ", ' "ö-t" ')
    truth.sql(table)
    maria.sql(f'{table} INSERT INTO "ö-t" VALUES (1, 1)')
    child = CHILD.format(f'{name_of(maria)}."ö-t"').replace(" c ", ' "ö-c" ')
    truth.sql(f'{child} INSERT INTO "ö-c" VALUES (1)')
    maria.become(f"ALL ON {name_of(maria)}.*", "PROCESS ON *.*")
    with pytest.raises(SetRelayError, match=f"GRANT SELECT ON `{name_of(truth)}`.`ö-c` TO"):
        repair(truth.url, maria.url, table="ö-t")
    assert truth.rows('SELECT * FROM "ö-c"') == [(1,)]


def effects_of(database, statement, **planned):
    with MySql(database.url, print).begin("it", writing=True) as session:
        table = session.open("t", Selection())
        with session.observing([PlannedWrites(table, planned)]) as effects:
            assert session.execute([statement]) == [1]
    return [(effect.table, effect.verb, list(effect.triggers)) for effect in effects]


def test_a_cascade_is_measured(maria):
    maria.sql(f"{PARENT} {CHILD.format('t')} INSERT INTO t VALUES (1, 1), (2, 2)")
    maria.sql("INSERT INTO c VALUES (1)")
    assert effects_of(maria, "DELETE FROM t WHERE id = 1", delete=1) == [(None, "delete", [])]
    assert effects_of(maria, "DELETE FROM t WHERE id = 2", delete=1) == []


def test_a_triggers_writes_are_measured(maria):
    maria.sql(f"{PARENT} CREATE TABLE log (id int)")
    maria.sql(
        "CREATE TRIGGER g AFTER INSERT ON t FOR EACH ROW "
        "INSERT INTO log SELECT new.id FROM DUAL WHERE new.v"
    )
    assert effects_of(maria, "INSERT INTO t VALUE (1, 1)", insert=1) == [("log", "insert", ["g"])]
    assert effects_of(maria, "INSERT INTO t VALUE (1, 0)", insert=1) == []
    maria.become("SELECT, INSERT ON t")
    [(table, verb, triggers)] = effects_of(maria, "INSERT INTO t VALUE (1, 1)", insert=1)
    assert (table, verb, len(triggers)) == (None, "insert", 1)


@pytest.mark.parametrize(
    ("body", "written"),
    [
        ("INSERT INTO log SELECT LENGTH('update t') /* delete from t */", {"log"}),
        ("INSERT INTO log VALUES (noted())", {"log", None}),
        ("UPDATE log JOIN u SET u.id = u.id + 1", {"log", None}),
    ],
)
def test_a_write_that_a_triggers_text_may_not_show_is_to_an_unknown_table(maria, body, written):
    maria.sql(
        f"{PARENT} CREATE TABLE log AS SELECT 1 AS id; CREATE TABLE u AS SELECT 1 AS id;"
        "CREATE FUNCTION noted() RETURNS int DETERMINISTIC "
        "BEGIN INSERT INTO u VALUES (2); RETURN 1; END;"
        f"CREATE TRIGGER g AFTER INSERT ON t FOR EACH ROW {body}"
    )
    effects = effects_of(maria, "INSERT INTO t VALUE (1, 1)", insert=1)
    assert {table for table, _, _ in effects} == written


@pytest.mark.slow
def test_copies_of_a_row_are_written_like_any_other(truth, maria, mend, set_zone):
    set_zone("Test/Autumn")
    table = """SET sql_mode = ''; CREATE TABLE t (at timestamp NULL, e enum('a'),
        c char(1) CHARSET cp1250, h int AS (HOUR(at)) STORED); INSERT INTO t (at, e, c) VALUES"""
    first, second = (f"('2024-11-03 0{hour}:10:00', '', X'81')" for hour in (5, 6))
    truth.sql(f"{table} {first}, {second}, {second}, {second}")
    maria.sql(f"{table} {first}, {first}, {second}")
    mend()
    dump = "SELECT UNIX_TIMESTAMP(at), e + 0, HEX(c) FROM t ORDER BY 1"
    assert maria.rows(dump) == truth.rows(dump)
    assert maria.rows("SELECT COUNT(*) FROM t WHERE h = 1") == [(2,)]


@pytest.mark.slow
def test_a_script_commits_no_orphan_of_tables_that_refer_to_one_another(truth, maria, plan):
    tables = """SET foreign_key_checks = 0; CREATE TABLE p (id int PRIMARY KEY);
    CREATE TABLE t (id int PRIMARY KEY, u int REFERENCES u (id), p int REFERENCES p (id));
    CREATE TABLE u (id int PRIMARY KEY, t int REFERENCES t (id)); INSERT INTO p VALUES (1);"""
    truth.sql(f"{tables} INSERT INTO t VALUES (1, 1, 1); INSERT INTO u VALUES (1, 1)")
    maria.sql(tables)
    script = plan(table=["t", "u"])
    maria.sql("DELETE FROM p")
    assert b"refers to no row" in run_script(maria, script, "--force").stderr
    assert maria.rows("SELECT id FROM t UNION SELECT id FROM u") == []
    maria.sql("INSERT INTO p VALUES (1)")
    assert run_script(maria, script).returncode == 0
    assert maria.rows("SELECT * FROM t, u") == [(1, 1, 1, 1, 1)]


def test_no_script_is_written_for_a_table_with_no_transactions(truth, maria, plan):
    fill(truth, maria, f"{PARENT[:-1]} ENGINE=MyISAM;", "(1, 1)", "(2, 2)")
    with pytest.raises(SetRelayError, match="has no transactions"):
        plan()


def test_a_script_commits_nothing_when_its_client_goes_on_after_an_error(truth, maria, plan):
    table = "CREATE TABLE t (id int PRIMARY KEY, v int UNIQUE);"
    fill(truth, maria, table, "(1, 1), (2, 2), (3, 3)", "(1, 7), (4, 4)")
    script = plan()
    maria.sql("INSERT INTO t VALUES (9, 2)")
    before = maria.rows("SELECT * FROM t ORDER BY id")
    assert b"Duplicate entry" in run_script(maria, script, "--force").stderr
    assert maria.rows("SELECT * FROM t ORDER BY id") == before
    # A client that has reconnected runs the rest with no transaction.
    run_script(maria, script.partition(b"START TRANSACTION;")[2], "--force")
    assert maria.rows("SELECT * FROM t ORDER BY id") == before


def test_a_script_waits_for_an_uncommitted_child(truth, maria, plan):
    fill(truth, maria, PARENT + CHILD.format("t"), "(1, 1)", "(1, 1), (2, 2)")
    script = b"SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED;\n" + plan()
    waits = "SHOW GLOBAL STATUS LIKE 'innodb_row_lock_current_waits'"
    with ThreadPoolExecutor() as pool, closing(maria.connect()) as application:
        application.execute("BEGIN; INSERT INTO c VALUES (2)")
        running = pool.submit(run_script, maria, script)
        eventually(lambda: maria.rows(waits)[0][1] == "1")
        application.execute("COMMIT")
        assert running.result().returncode == 0
    assert maria.rows("SELECT p FROM c, t WHERE p = id") == [(2,)]


def test_a_hidden_audit_trigger_does_not_stop_a_user_who_only_inserts(maria, other):
    other.sql(f"{PARENT} INSERT INTO t VALUES (1, 1)")
    maria.sql(f"{PARENT} CREATE TABLE log (id int)")
    maria.sql("CREATE TRIGGER g AFTER INSERT ON t FOR EACH ROW INSERT INTO log VALUES (new.id)")
    maria.become("SELECT, INSERT ON t")
    with pytest.warns(RuntimeWarning, match="also wrote to some table"):
        assert setrelay.sync(maria.url, other.url, table="t")[0].is_settled
    assert maria.rows("SELECT * FROM t") == [(1, 1)]
