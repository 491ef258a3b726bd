"""`setrelay watch` on tables whose changes a server names."""

import time

import pytest

from tests.support.processes import eventually

pytestmark = pytest.mark.slow

TABLES = "CREATE TABLE a (id int PRIMARY KEY, v text); CREATE TABLE b (id int PRIMARY KEY)"


def watchers(shell, relay, urls, *flags):
    terms = ("--relay", relay.url, "--group=g", "--every=0.1", *flags)
    started = [shell.start("setrelay", "watch", u, "--name", n, *terms) for n, u in enumerate(urls)]
    eventually(lambda: all("Watching" in each.out.read_text() for each in started))
    return started


def test_edits_spread_with_no_further_scan(shell, relay, pg):
    for copy in (1, 2):
        pg.sql(copy, f"{TABLES}; INSERT INTO a SELECT generate_series(1, 5000), 'old'")
    flags = ("--table=a", "--table=b", "--policy=changes", "--max-delete=5")
    started = watchers(shell, relay, pg.urls[1:], *flags)

    def spreads(copy, statement, query, rows):
        pg.sql(copy, statement)
        eventually(lambda: pg.sql(3 - copy, query) == rows)

    def scanned():
        time.sleep(1.5)  # A session reports its statistics at most once a second.
        query = "SELECT seq_tup_read FROM pg_stat_user_tables WHERE relname = 'a'"
        return [pg.sql(copy, query) for copy in (1, 2)]

    before, row = scanned(), "SELECT v FROM a WHERE id = 7"
    spreads(1, "UPDATE a SET v = 'new' WHERE id = 7", row, [("new",)])
    spreads(2, "INSERT INTO b VALUES (1); DELETE FROM a WHERE id = 7", row, [])
    spreads(1, "INSERT INTO a VALUES (7, 'back')", row, [("back",)])
    assert scanned() == before
    spreads(2, "TRUNCATE b; INSERT INTO b VALUES (2)", "TABLE b", [(2,)])
    assert pg.dump(1)["a"] == pg.dump(2)["a"]
    assert not started[0].err.read_text()


def test_a_watcher_does_not_race_replication(shell, relay, cluster):
    started = watchers(shell, relay, cluster.urls[:2], "--table=accounts")
    cluster.pause(1)
    cluster.sql(0, "INSERT INTO accounts VALUES (-1, 5, 'on its way')")
    eventually(lambda: "warning" in started[1].err.read_text())
    cluster.resume(1)
    cluster.assert_sound()


def test_a_row_that_is_excluded_later_is_kept_out(shell, relay, pg):
    for copy in (1, 2):
        pg.sql(copy, TABLES)
    (excluded := shell.folder / "out.jsonl").write_text('{"id":0}\n')
    watchers(shell, relay, pg.urls[1:], "--table=b", "--exclude=out.jsonl")
    excluded.write_text('{"id":1}\n')
    time.sleep(1.5)  # A round that has begun keeps the exclusions that it began with.
    pg.sql(1, "INSERT INTO b VALUES (1), (2)")
    eventually(lambda: pg.sql(2, "TABLE b"))
    assert pg.sql(2, "TABLE b") == [(2,)]


def test_an_open_transaction_delays_only_the_feed(shell, relay, pg):
    patch = "import party_client.sources.tables.postgres.change_log as c; c.SLOT_SECONDS = 1"
    with pg.connect(0) as holder, holder.transaction():
        holder.execute("INSERT INTO beats VALUES (0)")
        terms = ("--table=flags", "--relay", relay.url, "--group=g")
        watcher = shell.start("setrelay", "watch", pg.urls[1], *terms, patch=patch)
        eventually(lambda: "Watching" in watcher.out.read_text(), 15)
        assert "transaction" in watcher.err.read_text()
