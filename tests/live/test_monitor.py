"""`setrelay monitor` beside real replication and a live application."""

import json
import signal
import time
import urllib.request
from contextlib import closing

import pytest

from tests.live.faults import ALL, plant
from tests.support.fleet import Fleet
from tests.support.monitors import RunningMonitor, drifted
from tests.support.processes import eventually, free_port

pytestmark = pytest.mark.slow


def started(shell, *arguments, **options):
    monitor = RunningMonitor(shell, *arguments, **options)
    monitor.await_state("equal")
    return monitor


def visible(cluster):
    """Faults that the log shows. On a MySQL replica, those have GTIDs of their own."""
    if cluster.replicas == 1:
        cluster.damage = cluster.errant
    return cluster


def test_faults_are_named_under_writes_and_no_others(shell, cluster):
    monitor = started(shell, *cluster.urls, *ALL)
    with cluster.application(pauses=True):
        time.sleep(4)
        faults = plant(visible(cluster))
        check = monitor.await_drift(faults)
        assert {len(each["parties"]) for each in check["drifted"]} == {1}
        assert check["drifted"][0]["parties"][0].endswith(cluster.urls[1].rpartition("@")[2])
        time.sleep(2)
    assert set().union(*map(drifted, monitor.checks)) == faults
    first = next(n for n, check in enumerate(monitor.checks) if check["drifted"])
    assert "equal" not in {check["state"] for check in monitor.checks[first:]}
    assert shell.run("sync", *cluster.urls, *ALL, "--policy=from:1").status == 0
    monitor.await_state("equal")
    assert not monitor.warnings


def test_reads_follow_the_changes(shell, cluster):
    monitor = started(shell, *cluster.urls, *ALL)
    start = len(monitor.checks)
    time.sleep(1)
    assert {check["rows_read"] for check in monitor.checks[start:]} == {0}
    cluster.sql(0, "UPDATE accounts SET balance = 1 WHERE id < 100")
    cluster.catch_up()
    time.sleep(1.5)
    monitor.await_state("equal")
    rows = sum(check["rows_read"] for check in monitor.checks[start:])
    assert 100 * len(cluster.urls) <= rows <= 300 * len(cluster.urls)


@pytest.mark.parametrize(
    "statement",
    ["TRUNCATE flags", "ALTER TABLE flags ALTER is_on TYPE int USING is_on + (id = 3)::int"],
)
def test_a_change_that_names_no_row_leads_to_a_scan(shell, pg, statement):
    monitor = started(shell, *pg.urls, *ALL)
    pg.damage(1, statement)
    assert monitor.next()["state"] != "equal"
    monitor.next(lambda check: ("flags", 3) in drifted(check))


def test_so_does_a_statement_or_a_cascade_in_a_mysql_binlog(shell, mysql):
    mysql.sql(
        0,
        "CREATE TABLE cards (id int PRIMARY KEY, a int, "
        "FOREIGN KEY (a) REFERENCES accounts (id) ON DELETE CASCADE)",
    )
    mysql.sql(0, "INSERT INTO cards VALUES (1, 1), (2, 2)")
    mysql.catch_up()
    monitor = started(shell, *mysql.urls, "--table=cards")
    mysql.errant(1, "DELETE FROM accounts WHERE id = 1")
    monitor.await_drift({("cards", 1)})
    mysql.errant(1, "TRUNCATE cards")
    monitor.await_drift({("cards", 1), ("cards", 2)})


def test_a_new_table_is_noticed(shell, pg):
    monitor = started(shell, *pg.urls, *ALL)
    pg.damage(1, "CREATE TABLE notes (id int PRIMARY KEY)")
    monitor.next(lambda check: "disagree on their tables" in str(check["unknown"]))
    for copy in (0, 2):
        pg.sql(copy, "CREATE TABLE notes (id int PRIMARY KEY)")
    monitor.await_state("equal")


KEYS = {
    "pg": ("uuid", "'00000000-0000-0000-0000-00000000000A'"),
    "mysql": ("binary(4)", "X'6100'"),
}


def test_keys_of_every_kind_are_followed(shell, cluster):
    is_pg = cluster.replicas > 1
    odd, value = KEYS["pg" if is_pg else "mysql"]
    at, big = ("timestamptz", "bigint") if is_pg else ("timestamp(3)", "bigint unsigned")
    table = f"""CREATE TABLE odd (a varchar(20) {"CHARSET latin1" * (not is_pg)}, b {odd},
        c {at}, d decimal(6, 2), e date, f {big},
        v text, PRIMARY KEY (a, b, c, d, e, f))"""
    row = f"'ä\"', {value}, '2024-02-29 10:00:00.120', 1.50, '2024-02-29', {2 ** (63 - is_pg)}"
    for copy in (0, 1):
        cluster.damage(copy, f"{table}; INSERT INTO odd VALUES ({row}, 'x')")
    monitor = started(shell, *cluster.urls[:2], "--table=odd", "--recheck=0.2", "--policy=from:1")
    visible(cluster).damage(1, "UPDATE odd SET v = 'y'")
    assert monitor.await_state("drifted")["drifted"][0]["key"]["a"] == 'ä"'
    cluster.damage(1, "UPDATE odd SET v = 'x', a = 'b'")
    monitor.next(lambda check: len(check["drifted"]) == 2)
    assert "scanned" not in str(monitor.checks)
    assert not monitor.warnings


def test_partitions_long_keys_and_tables_with_no_key_are_followed(shell, pg):
    long = "(SELECT string_agg(md5(n::text), '') FROM generate_series(1, 75) AS n)"
    tables = f"""
        CREATE TABLE parts (id text PRIMARY KEY, v int) PARTITION BY HASH (id);
        CREATE TABLE part0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE part1 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        CREATE TABLE log (what text, n int); ALTER TABLE log REPLICA IDENTITY FULL;
        INSERT INTO parts VALUES ({long}, 1); INSERT INTO log VALUES ('a', NULL), ('a', NULL)"""
    for copy in (1, 2):
        pg.damage(copy, tables)
    monitor = started(shell, *pg.urls[1:], "--table=parts", "--table=log", "--recheck=0.2")
    pg.damage(1, "UPDATE parts SET v = 2; INSERT INTO log VALUES ('a', NULL)")
    check = monitor.next(lambda check: len(check["drifted"]) == 2)
    assert check["drifted"][0]["key"] == {"n": None, "what": "a"}
    assert ("scanned" in str(monitor.checks), monitor.warnings) == (False, "")


def test_a_commit_that_awaits_a_standby_is_read_once_it_is_seen(shell, pg):
    monitor = started(shell, *pg.urls, "--table=accounts")
    pg.sql(0, "ALTER SYSTEM SET synchronous_standby_names = absent")
    pg.callback(pg.sql, 0, "SELECT pg_reload_conf()")
    pg.callback(pg.sql, 0, "ALTER SYSTEM RESET synchronous_standby_names")
    pg.sql(0, "SELECT pg_reload_conf()")
    time.sleep(0.3)
    with pg.connect(1) as writer:
        writer.pgconn.send_query(b"DELETE FROM accounts WHERE id = 1")
        time.sleep(1)
        assert monitor.next()["state"] == "equal"
        writer.cancel()
        while writer.pgconn.get_result():
            pass
    monitor.await_drift({("accounts", 1)})


def test_without_a_publication_it_prints_the_sql_and_scans(shell, pg):
    pg.damage(1, "DROP PUBLICATION setrelay")
    monitor = RunningMonitor(shell, *pg.urls, *ALL)
    eventually(lambda: "CREATE PUBLICATION" in monitor.warnings)
    pg.damage(1, "DELETE FROM accounts WHERE id = 1")
    eventually(lambda: monitor.checks[-1]["state"] == "drifted")
    assert not pg.sql(1, "SELECT FROM pg_publication") and monitor.warnings.count("warning") == 1
    pg.damage(1, monitor.warnings.partition("Run there: ")[2].partition(";")[0])
    monitor.next(lambda check: check["rows_read"] == 0)
    assert "now following" in monitor.warnings


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        ("ALTER PUBLICATION own SET (publish = 'insert')", "own_all"),
        ("ALTER PUBLICATION own SET TABLE accounts WHERE (id > 5)", "own_all"),
        ("ALTER PUBLICATION own SET TABLE accounts (id)", None),
        ("ALTER PUBLICATION own SET TABLE flags", "ADD TABLE ONLY accounts"),
        ("SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots WHERE temporary", None),
    ],
)
def test_a_feed_that_may_miss_changes_is_not_trusted(shell, pg, change, cure):
    for copy in range(3):
        pg.sql(copy, "CREATE PUBLICATION own FOR TABLE accounts")
    monitor = started(shell, *pg.urls, "--table=accounts", "--publication=own")
    pg.damage(1, change)
    pg.damage(1, "UPDATE accounts SET balance = 0 WHERE id = 1")
    eventually(lambda: drifted(monitor.checks[-1]) == {("accounts", 1)})
    if cure:
        eventually(lambda: cure in monitor.warnings)


def test_a_mysql_binlog_that_lacks_a_setting_or_a_grant_is_explained(shell, mysql):
    urls = mysql.new_user("SELECT")
    mysql.sql(0, "SET GLOBAL binlog_row_metadata = MINIMAL")
    mysql.callback(mysql.sql, 0, "SET GLOBAL binlog_row_metadata = FULL")
    monitor = RunningMonitor(shell, *urls, "--table=accounts")
    eventually(lambda: monitor.warnings.count("GRANT REPLICATION SLAVE, REPLICATION CLIENT") == 2)
    assert "SET GLOBAL binlog_row_metadata = FULL;" in monitor.warnings


def test_a_paused_replica_is_behind_and_the_others_are_still_checked(shell, pg):
    monitor = started(shell, *pg.urls, *ALL)
    pg.pause(2)
    with pg.application():
        assert len(monitor.await_state("inconclusive")["behind"]) == 1
        pg.damage(1, "DELETE FROM accounts WHERE id = 1")
        assert monitor.await_drift({("accounts", 1)})["behind"]
    pg.resume(2)
    monitor.next(lambda check: not check["behind"] and drifted(check) == {("accounts", 1)})


def test_a_delayed_standby_is_followed_through_its_primary(shell, pg):
    pg.add_standby("recovery_min_apply_delay = 1s")
    monitor = started(shell, *pg.urls, *ALL)
    start = len(monitor.checks)
    with pg.application():
        time.sleep(4)
    monitor.next(lambda check: (check["state"], check["rows_read"]) == ("equal", 0))
    assert not any(check["drifted"] or check["unknown"] for check in monitor.checks[start:])
    assert not monitor.warnings
    pg.standby.promote()
    pg.damage(3, "DELETE FROM accounts WHERE id = 1")
    monitor.await_drift({("accounts", 1)})


def test_it_survives_a_restart_of_the_server(shell, pg):
    monitor = started(shell, *pg.urls, *ALL)
    pg.server.crash()
    try:
        monitor.next(lambda check: "cannot" in str(check["unknown"]))
    finally:
        pg.server.start()
    pg.damage(2, "DELETE FROM flags WHERE id = 1")
    monitor.await_drift({("flags", 1)})


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM])
def test_a_monitor_that_is_gone_or_stopped_keeps_no_wal(shell, pg, number):
    patch = "import party_client.sources.tables.postgres.change_log as c; c.STALL_SECONDS = 4"
    monitor = started(shell, *pg.urls, *ALL, patch=patch)
    assert len(pg.slots()) == 3
    pg.sql(0, "UPDATE accounts SET balance = 0")
    monitor.process.popen.send_signal(number)
    eventually(lambda: not pg.slots(), 10)
    if number == signal.SIGTERM:
        assert monitor.process.finish().status == 0
    elif number == signal.SIGSTOP:
        pg.damage(1, "DELETE FROM flags WHERE id = 1")
        monitor.process.popen.send_signal(signal.SIGCONT)
        monitor.await_drift({("flags", 1)})


def test_through_a_relay_that_restarts(shell, pg):
    store = ("--store", shell.folder / "relay.db")
    relay, port = shell.relay(*store), free_port()

    def start(copy, *more):
        terms = ("--relay", relay.url, "--group=g", "--parties=a,b,c", "--name", "abc"[copy])
        return RunningMonitor(shell, pg.urls[copy], *ALL, *terms, "--timeout=3", *more)

    monitors = [start(0, "--metrics-port", port), start(1), start(2)]
    monitors[0].await_state("equal")
    with pg.application():
        pg.damage(1, "DELETE FROM counters WHERE id = 1")
        for monitor in monitors:
            assert monitor.await_drift({("counters", 1)})["drifted"][0]["parties"] == ["b"]
    fleet = Fleet(shell, relay)
    eventually(lambda: fleet.states() == {"a": "in step", "b": "differs", "c": "in step"})
    assert len(relay.events("finished")) < len(monitors[0].checks)
    rounds = json.loads(fleet.get("/v1/rounds?group=g"))["rounds"]
    assert next(each for each in rounds if each["state"] == "finished")["difference"] == 1
    metrics = urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics").read().decode()
    assert 'setrelay_monitor_drifted_keys{party="b",table="counters"} 1.0' in metrics
    assert 'setrelay_monitor_state{state="drifted"} 1.0' in metrics

    relay.process.kill()
    monitors[2].process.kill()
    monitors[0].await_state("inconclusive")
    relay = shell.relay(*store, port=relay.port)
    monitors[2] = start(2)
    assert shell.run("sync", *pg.urls, *ALL, "--policy=from:1").status == 0
    for monitor in monitors:
        monitor.await_state("equal")


def test_a_mysql_user_who_can_only_read_sees_cascades_and_xa_commits(shell, mysql):
    key = "FOREIGN KEY (a) REFERENCES accounts (id) ON DELETE CASCADE"
    mysql.sql(0, f"CREATE TABLE cards (id int PRIMARY KEY, a int, {key})")
    mysql.sql(0, "INSERT INTO cards VALUES (1, 1), (2, 2)")
    urls = mysql.new_user("SELECT", "REPLICATION SLAVE, REPLICATION CLIENT")
    if mysql.servers[1].is_mariadb:
        unsure = RunningMonitor(shell, *urls, "--table=cards")
        assert "may be a replica" in str(unsure.await_state("inconclusive"))
        mysql.damage(1, unsure.warnings[unsure.warnings.index("GRANT") :].splitlines()[0])
    monitor = started(shell, *urls, "--table=cards", "--recheck=0.2")
    mysql.errant(1, "DELETE FROM accounts WHERE id = 1")
    monitor.await_drift({("cards", 1)})
    with closing(mysql.connect(1)) as connection:
        domain = "SET gtid_domain_id = 9;" * mysql.servers[1].is_mariadb
        script = f"{domain} XA START 'x'; UPDATE cards SET a = 3; XA END 'x'; XA PREPARE 'x'"
        start = len(monitor.checks)
        for statement in filter(None, script.split(";")):
            connection.query(statement)
        eventually(lambda: any(check["unknown"] for check in monitor.checks[start:]))
        monitor.await_drift({("cards", 1)})
        connection.query("XA COMMIT 'x'")
    monitor.await_drift({("cards", 1), ("cards", 2)})


def test_subscribers_are_not_judged_while_their_publisher_cannot_be_read(shell, pg):
    monitor = started(shell, *pg.urls, "--table=flags", "--recheck=0.2")
    pg.pause(2)
    pg.sql(0, "UPDATE flags SET is_on = 5; ALTER TABLE flags RENAME TO away")
    time.sleep(3)
    assert monitor.next()["state"] == "inconclusive"
    assert not any(check["drifted"] for check in monitor.checks)
