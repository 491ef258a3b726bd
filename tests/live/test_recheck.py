"""`--recheck` and repairs beside real replication and a live application."""

import json
import threading
import time

import pytest

from benchmarks.rigs.postgres import PASSWORD
from benchmarks.rigs.replication import subscribe
from tests.live.faults import ALL, plant
from tests.support.kinds import Sqlite
from tests.support.processes import eventually

pytestmark = pytest.mark.slow


def drifted(reports):
    """The table and id of each row that some party lacks."""
    return {(r["table"], json.loads(each["item"])["id"]) for r in reports for each in r["missing"]}


def unsettled(reports):
    return {(r["table"], json.loads(each["key"])["id"]) for r in reports for each in r["unsettled"]}


def through(relay, command, urls, *flags, **options):
    names = "abcd"[: len(urls)]
    runs = [
        relay.party(command, url, name, ",".join(names), *flags, **options)
        for name, url in zip(names, urls, strict=True)
    ]
    return [run.finish() for run in runs]


@pytest.mark.parametrize("seed", range(2))
def test_sound_replicas_are_never_said_to_have_drifted(shell, cluster, seed):
    with cluster.application(seed, pauses=True):
        for _ in range(4):
            done = shell.run("diff", *cluster.urls, *ALL, "--recheck", 0, "--json")
            assert not drifted(done.report)
            assert done.status == bool(unsettled(done.report))


@pytest.mark.parametrize("way", ["local", "relay"])
def test_planted_faults_are_named_and_repaired(shell, cluster, way):
    def run(command, *flags):
        if way == "local":
            done = shell.run(command, *cluster.urls, *ALL, "--policy=from:1", "--json", *flags)
            return done.status, done.report
        done = through(relay, command, cluster.urls, *ALL, "--policy=from:a", "--json", *flags)
        return done[1].status, [report for each in done for report in each.report]

    relay = way == "relay" and shell.relay()
    with cluster.application(pauses=True):
        faults = plant(cluster)
        status, reports = run("diff", "--recheck", 0)
        assert (status, drifted(reports)) == (1, faults)
        status, reports = run("sync")
        assert status == bool(unsettled(reports))
        assert sum(r["added"] + r["removed"] + r["updated"] for r in reports) >= len(faults)
    cluster.assert_sound()


def test_many_lost_rows_are_repaired_under_writes(shell, pg):
    with pg.application():
        pg.damage(1, "DELETE FROM accounts WHERE id >= 1000; DELETE FROM jobs")
        done = shell.run("sync", *pg.urls, *ALL, "--policy=from:1", "--json")
        assert done.status == bool(unsettled(done.report)), done.err
        assert not any(table == "accounts" for table, _ in unsettled(done.report))
    # A job that was being deleted and added all along may be unsettled.
    pg.catch_up()
    assert pg.dump(1)["accounts"] == pg.dump(0)["accounts"]
    assert shell.run("sync", *pg.urls, *ALL, "--policy=from:1").status == 0
    pg.assert_sound()


def test_a_delayed_standby_is_awaited(shell, pg):
    standby = pg.add_standby("recovery_min_apply_delay = 2s")
    with pg.application():
        time.sleep(1)
        plain = shell.run("diff", pg.urls[0], standby, *ALL, "--json")
        assert (plain.status, "was behind its source" in plain.err) == (1, True)
        assert [f":{pg.standby.port}/" in name for name in plain.report[0]["behind"]] == [True]
        done = shell.run("diff", pg.urls[0], standby, *ALL, "--recheck", 0, "--json")
        assert not drifted(done.report)
        assert len(unsettled(done.report)) <= 2


def test_a_standby_votes(shell, pg):
    standby = pg.add_standby("recovery_min_apply_delay = 500ms")
    with pg.application():
        plant(pg)
        done = shell.run("sync", standby, *pg.urls[:2], *ALL, "--policy=majority", "--json")
        assert done.status == bool(unsettled(done.report)), done.err
    pg.assert_sound()


def test_a_scan_that_a_standby_cancels_is_tried_again(shell, pg):
    standby = pg.add_standby("max_standby_streaming_delay = 0")
    pg.sql(0, "CREATE VIEW slow AS SELECT accounts.* FROM accounts, pg_sleep(2)")
    pg.sql(1, "CREATE VIEW slow AS SELECT * FROM accounts")
    pg.catch_up()
    run = shell.start("setrelay", "diff", pg.urls[1], standby, "--table=slow")
    scans = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND query LIKE 'COPY%'"
    eventually(lambda: pg.sql(3, scans))
    pg.sql(0, "UPDATE flags SET is_on = 2")
    pg.sql(0, "VACUUM flags")
    pg.sql(0, "INSERT INTO beats VALUES (0)")
    assert run.finish().status == 0
    assert "conflict with recovery" in (pg.standby.folder / "log").read_text()


@pytest.mark.parametrize("policy", ["majority", "from:1", "union"])
def test_paused_replicas_are_behind_and_nothing_is_written(shell, cluster, policy):
    replicas = range(1, cluster.replicas + 1)
    for copy in replicas:
        cluster.pause(copy)
    cluster.sql(0, "INSERT INTO accounts VALUES (-1, 5, 'new order')")
    done = shell.run("sync", *cluster.urls, *ALL, "--policy", policy, "--timeout=1", "--json")
    assert (done.status, "behind, not wrong" in done.err) == (2, True)
    assert (len(done.report[0]["behind"]), unsettled(done.report)) == (
        len(replicas),
        {("accounts", -1)},
    )
    for copy in replicas:
        cluster.resume(copy)
    cluster.assert_sound()
    assert cluster.sql(0, "SELECT balance FROM accounts WHERE id = -1") == [(5,)]


def test_a_replica_that_resumes_is_cleared(shell, cluster, relay):
    cluster.pause(1)
    cluster.sql(0, "INSERT INTO accounts VALUES (-1, 5, 'new order')")
    (timer := threading.Timer(4, cluster.resume, [1])).start()
    done = through(relay, "sync", cluster.urls, *ALL, "--policy=from:a")
    timer.join()
    assert [(each.status, "all equal" in each.out) for each in done] == [(0, True)] * len(done)
    cluster.assert_sound()


def test_a_publisher_is_not_outvoted_by_its_own_subscribers(shell, pg):
    for copy in (1, 2):
        pg.damage(copy, "DELETE FROM accounts WHERE id = 1; INSERT INTO jobs VALUES (99, 'x')")
    before = pg.dump(0)
    done = shell.run("sync", *pg.urls, *ALL, "--policy=majority")
    assert (done.status, "could stop replication" in done.err, pg.dump(0)) == (1, True, before)
    pg.catch_up()
    pg.assert_never_stopped()


def test_a_fault_that_all_share_is_repaired_at_the_source_alone(shell, pg, tmp_path):
    truth = pg.server.new_database()
    pg.server.sql(truth, "CREATE TABLE jobs (id int PRIMARY KEY, task varchar(20))")
    pg.server.sql(truth, "INSERT INTO jobs VALUES (1, 'lost everywhere')")
    done = shell.run("sync", truth, *pg.urls, "--table=jobs", "--policy=from:1", "--json")
    assert (done.status, [report["added"] for report in done.report]) == (0, [0, 1, 0, 0])
    pg.assert_sound()


def test_a_row_that_its_source_deletes_at_the_last_moment_is_not_added(shell, pg):
    pg.damage(1, "DELETE FROM accounts WHERE id = 1")
    patch = f"""
import psycopg, time, party_client.run.writer as w
plain = w.PlanWriter.write
def write(self, task):
    if not self._decision.plan.add:
        return plain(self, task)
    source = psycopg.connect({pg.urls[0]!r}, autocommit=True)
    source.execute("DELETE FROM accounts WHERE id = 1")
    time.sleep(0.5)
    plain(self, task)
    source.execute("INSERT INTO accounts VALUES (1, 0, 'again')")
w.PlanWriter.write = write
"""
    done = shell.run("sync", *pg.urls[:2], *ALL, "--policy=from:1", "--timeout=5", patch=patch)
    assert done.status == 0, done.err
    pg.assert_sound()


def test_an_asynchronous_commit_is_not_taken_for_drift(shell, pg):
    insert = "SET synchronous_commit = off; INSERT INTO jobs VALUES ({}, 'quick')"
    patch = f"""
import psycopg, party_client.run.run as r
plain, source = r.Run.read, psycopg.connect({pg.urls[0]!r}, autocommit=True)
r.Run.read = lambda self: (source.execute({insert.format(7)!r}), plain(self))
"""
    pg.sql(0, "ALTER SYSTEM SET wal_writer_delay = '1500ms'")
    pg.callback(pg.sql, 0, "SELECT pg_reload_conf()")
    pg.callback(pg.sql, 0, "ALTER SYSTEM RESET wal_writer_delay")
    pg.sql(0, "SELECT pg_reload_conf()")
    pg.sql(0, insert.format(6))
    assert shell.run("sync", *pg.urls, *ALL, "--policy=from:1", patch=patch).status == 0
    pg.assert_sound()


def test_one_subscriber_is_not_repaired_from_another_without_a_wait(shell, pg):
    pg.damage(2, "DELETE FROM accounts WHERE id = 1")
    arguments = ("sync", *pg.urls[1:], *ALL, "--policy=from:1")
    shell.run(*arguments).assert_error("no position tells", "--recheck")
    pg.pause(2)
    shell.run(*arguments, "--recheck=0.2").assert_error("paused")
    pg.resume(2)
    pg.catch_up()
    assert shell.run(*arguments, "--recheck=0.2").status == 0
    pg.assert_sound()


def test_a_filtered_stream_does_not_look_behind(shell, pg):
    pg.damage(1, "DELETE FROM accounts WHERE id = 1")
    pg.sql(0, "CREATE TABLE unpublished AS SELECT generate_series(1, 10000)")
    done = shell.run("diff", *pg.urls, "--table=accounts", "--recheck=600", "--timeout=5", "--json")
    assert (done.status, done.report[0]["difference"], done.report[0]["size"]) == (1, 1, 2000)


def test_in_mysql_an_undo_and_a_script_leave_no_errant_gtid(shell, mysql):
    mysql.damage(1, "DELETE FROM accounts WHERE id = 1")
    arguments = (*mysql.urls, "--table=accounts", "--policy=from:1")
    assert shell.run("sync", *arguments).status == 0
    assert shell.run("undo", mysql.urls[1]).status == 0
    assert shell.run("diff", *arguments, "--sql=plan.sql").status == 1
    mysql.run_script(1, shell.folder / "plan.sql")
    mysql.assert_sound()


def test_a_missing_mysql_privilege_is_named_with_its_grant(shell, mysql):
    mysql.damage(1, "DELETE FROM accounts WHERE id = 1")
    urls = mysql.urls[0], mysql.new_user("SELECT, INSERT, UPDATE, DELETE")[1]
    for privileges in (("MONITOR", "CLIENT"), ("ADMIN",)):
        done = shell.run("sync", *urls, "--table=accounts", "--policy=from:1")
        done.assert_error("Run there: GRANT")
        grant = done.err[done.err.index("GRANT") :]
        assert any(word in grant for word in privileges)
        mysql.damage(1, grant)
    assert shell.run("sync", *urls, "--table=accounts", "--policy=from:1").status == 0
    mysql.assert_sound()


def test_a_counter_that_is_off_under_mysql_statement_replication_is_not_cleared(shell, mysql):
    mysql.sql(0, "SET GLOBAL binlog_format = STATEMENT")
    mysql.callback(mysql.sql, 0, "SET GLOBAL binlog_format = ROW")
    mysql.sql(1, "STOP REPLICA; SET GLOBAL binlog_format = MIXED; START REPLICA")
    mysql.callback(mysql.sql, 1, "STOP REPLICA; SET GLOBAL binlog_format = ROW; START REPLICA")
    mysql.damage(1, "UPDATE counters SET n = n - 2 WHERE id = 3")
    with mysql.application():
        done = shell.run("diff", *mysql.urls, *ALL, "--recheck=0", "--json")
    assert ("counters", 3) in drifted(done.report) | unsettled(done.report)
    assert drifted(done.report) <= {("counters", 3)}


def test_a_subscriber_of_a_subscriber_is_not_written_while_it_is_paused(shell, pg):
    last = pg.server.new_database()
    pg.server.sql(last, "CREATE TABLE jobs (id int PRIMARY KEY, task varchar(20))")
    pg.sql(1, "CREATE PUBLICATION shop FOR TABLE jobs")
    subscribe(pg.server, last, pg.urls[1], "chained")
    pg.callback(pg.server.sql, last, "DROP SUBSCRIPTION chained")
    pg.server.sql(last, "ALTER SUBSCRIPTION chained DISABLE")
    eventually(
        lambda: (
            not pg.sql(
                1, "SELECT 1 FROM pg_replication_slots WHERE active AND slot_name = 'chained'"
            )
        )
    )
    pg.sql(0, "INSERT INTO jobs VALUES (1, 'on its way')")
    shell.run("sync", pg.urls[0], last, "--table=jobs", "--policy=from:1").assert_error("paused")


def test_the_lock_never_deadlocks_with_a_writer(shell, pg):
    pg.damage(1, "DELETE FROM accounts WHERE id = 1")
    waiting = "SELECT 1 FROM pg_locks WHERE NOT granted AND mode = 'ShareRowExclusiveLock'"
    with pg.connect(1) as worker, worker.transaction():
        worker.execute("LOCK jobs IN ROW EXCLUSIVE MODE")
        run = shell.start("setrelay", "sync", *pg.urls[:2], *ALL, "--policy=from:1")
        eventually(lambda: pg.sql(1, waiting))
        worker.execute("LOCK accounts IN ROW EXCLUSIVE MODE NOWAIT")
    assert run.finish().status == 0
    pg.assert_sound()


def test_the_union_of_a_publisher_and_its_subscriber_can_be_exported(shell, pg):
    pg.damage(1, "INSERT INTO jobs VALUES (1, 'stray')")
    done = shell.run("sync", *pg.urls[:2], "--table=jobs", "--output=union.jsonl")
    assert (done.status, "stray" in (shell.folder / "union.jsonl").read_text()) == (0, True)
    assert not shell.run("diff", *pg.urls[:2], "--table=jobs").err


def test_a_refusal_elsewhere_does_not_hold_up_a_diff(shell, relay, pg):
    other = pg.server.new_database()
    pg.server.sql(other, "CREATE TABLE jobs (id int PRIMARY KEY, task varchar(20))")
    pg.server.sql(other, "INSERT INTO jobs VALUES (1, 'all that it has')")
    parties = zip(("diff", "diff", "sync"), (*pg.urls[:2], other), "abc", strict=True)
    runs = [relay.party(*each, 3, "--table=jobs", "--policy=from:a") for each in parties]
    assert [run.finish().status for run in runs] == [1, 1, 2]


def test_a_mysql_replica_is_known_for_one_without_its_source(shell, mysql):
    truth = Sqlite(shell.folder, "truth")
    truth.sql(
        "CREATE TABLE jobs (id int PRIMARY KEY, task text)", "INSERT INTO jobs VALUES (1, 'x')"
    )
    url = mysql.new_user("SELECT, INSERT, UPDATE, DELETE")[1]
    done = shell.run("sync", truth.source, url, "--table=jobs", "--policy=from:1")
    assert "GRANT" in done.err
    # MySQL does not tell such a user whether it replicates, so there it only warns.
    if mysql.servers[1].is_mariadb:
        assert done.status == 2
        mysql.assert_sound()


def test_a_mysql_primary_with_an_old_channel_is_written_through_its_binlog(shell, mysql):
    source = mysql.servers[0]
    change = "MASTER TO MASTER" if source.is_mariadb else "REPLICATION SOURCE TO SOURCE"
    mysql.sql(0, f"CHANGE {change}_HOST = '127.0.0.1'")  # never started
    mysql.callback(mysql.sql, 0, "RESET REPLICA ALL")
    truth = Sqlite(shell.folder, "truth")
    truth.sql(
        "CREATE TABLE jobs (id int PRIMARY KEY, task text)", "INSERT INTO jobs VALUES (1, 'x')"
    )
    for arguments in (("sync", truth.source, "--policy=from:1"), ("undo",)):
        assert shell.run(*arguments, mysql.urls[0], "--table=jobs").status == 0
        mysql.assert_sound()


def test_a_replica_that_is_behind_hides_no_drift_elsewhere(shell, pg):
    pg.pause(2)
    with pg.application():
        faults = plant(pg)
        time.sleep(0.3)
        done = shell.run(
            "diff", *pg.urls, *ALL, "--policy=from:1", "--recheck=0", "--timeout=1", "--json"
        )
    pg.resume(2)
    assert (done.status, drifted(done.report), len(done.report[0]["behind"])) == (2, faults, 1)
    assert unsettled(done.report)


def test_a_user_who_cannot_lock_a_subscriber_is_given_the_grant(shell, pg):
    pg.damage(
        1, f"DELETE FROM accounts WHERE id = 1; CREATE ROLE adder LOGIN PASSWORD '{PASSWORD}'"
    )
    pg.damage(1, "GRANT SELECT, INSERT ON accounts TO adder")
    arguments = ("sync", pg.urls[0], pg.urls[1].replace("setrelay:", "adder:"), "--table=accounts")
    (done := shell.run(*arguments)).assert_error("GRANT UPDATE, DELETE ON accounts TO adder;")
    pg.damage(1, done.err[done.err.index("GRANT") :])
    assert shell.run(*arguments).status == 0
    pg.assert_sound()


def test_a_standby_that_cancels_every_long_read_is_read_in_pages(shell, pg):
    key = '(n % 7)::text COLLATE "und-x-icu" AS a, -n AS "b c", 1.50 AS v'
    for copy in (0, 1):
        pg.sql(copy, f"CREATE TABLE big AS SELECT {key} FROM generate_series(1, 300000) AS n")
        pg.sql(copy, 'ALTER TABLE big ADD PRIMARY KEY (a, "b c")')
    pg.damage(1, """UPDATE big SET v = 2 WHERE "b c" >= -20000""")
    standby = pg.add_standby("max_standby_streaming_delay = 0")
    with pg.application(), pg.vacuuming("counters"):
        done = shell.run("diff", standby, pg.urls[1], "--table=big", "--recheck=0", "--json")
    assert [(each["size"], each["difference"]) for each in done.report] == [(300_000, 40_000)] * 2
    assert "conflict with recovery" in (pg.standby.folder / "log").read_text()
