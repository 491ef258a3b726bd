"""Reading PostgreSQL while another session rewrites a table, and reading a standby."""

import copy
import shutil
import socket
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from party_client.sources.rows.selection import Selection
from party_client.sources.waiting import Busy, retrying
from setrelay.errors import InputError
from tests.support.marks import slow
from tests.support.postgres import session_on
from tests.support.processes import eventually
from tests.support.sources import open_table

SCHEMA = """
CREATE TABLE t (n int) PARTITION BY LIST (n); CREATE TABLE part PARTITION OF t DEFAULT;
CREATE TABLE plain (n int); INSERT INTO t VALUES (1); INSERT INTO plain VALUES (1);
CREATE VIEW v AS TABLE t; CREATE MATERIALIZED VIEW m AS TABLE t;
CREATE FUNCTION f() RETURNS TABLE (n bigint) LANGUAGE plpgsql STABLE
AS 'BEGIN RETURN QUERY SELECT plain.n::bigint FROM plain; END';
CREATE VIEW called AS SELECT * FROM f();
CREATE TABLE spare (n int)
"""
RELOAD = "TRUNCATE part; INSERT INTO t VALUES (1)"
RETYPE = "ALTER TABLE plain ALTER n TYPE bigint"
SWAP = (
    "ALTER TABLE t DETACH PARTITION part; INSERT INTO spare VALUES (1);"
    "ALTER TABLE t ATTACH PARTITION spare DEFAULT"
)
RENAME = (
    "ALTER TABLE plain RENAME TO old; CREATE TABLE plain AS TABLE old; DELETE FROM old;"
    "GRANT SELECT ON plain TO PUBLIC"
)
ROW = [b'{"n":1}']


def read(url, table):
    return [item for batch in open_table(url, table, print).read() for item in batch]


@pytest.mark.parametrize(
    ("table", "grant", "change"),
    [
        ("t", "SELECT", RELOAD),
        ("plain", "SELECT", RETYPE),
        slow("v", "SELECT", RELOAD),
        ("t", "SELECT (n)", RELOAD),
        slow("t", "SELECT (n)", SWAP),
        ("called", "SELECT", RETYPE),
        slow("t", "SELECT", SWAP),
        slow("plain", "SELECT", RENAME),
        slow("m", "SELECT", "REFRESH MATERIALIZED VIEW m"),
    ],
)
def test_a_table_that_is_being_rewritten_never_looks_empty(server, table, grant, change):
    server.sql(SCHEMA)
    with closing(server.connect()) as application, ThreadPoolExecutor() as pool:
        server.become(f"{grant} ON {table}", "SELECT ON plain")
        application.execute(f"BEGIN; {change}")
        reading = pool.submit(retrying, lambda: read(server.url, table), 10)
        waiting = "SELECT FROM pg_locks WHERE NOT granted"
        try:
            eventually(lambda: reading.done() or application.execute(waiting).rowcount)
        finally:
            application.execute("COMMIT")
        assert reading.result() == ROW


def test_every_table_is_locked_before_the_first_is_read(server):
    server.sql(SCHEMA)
    with session_on(server.url) as session:
        session.take_snapshot([session.open(name, Selection()) for name in ("plain", "v", "m")])
        locked = server.sql(
            "SELECT DISTINCT relation::regclass::text FROM pg_locks WHERE relation >= 16384 AND "
            "database = (SELECT oid FROM pg_database WHERE datname = current_database())"
        )
    assert set(locked.split()) == {"plain", "v", "t", "part", "m"}


@pytest.mark.parametrize("change", ["ALTER TABLE t ADD m int", slow("DROP TABLE t")])
def test_a_table_that_changed_since_it_was_opened_is_opened_again(server, change):
    server.sql("CREATE TABLE t (n int)")
    with (
        pytest.raises(Busy, match="altered, renamed or dropped"),
        session_on(server.url) as session,
    ):
        table = session.open("t", Selection())
        server.sql(change)
        session.take_snapshot([table])


def test_a_partition_that_came_after_the_snapshot_is_not_read_as_it_was_before(server):
    server.sql(f"{SCHEMA}; ALTER TABLE t DETACH PARTITION part")
    with pytest.raises(Busy, match="replaced part"), session_on(server.url) as session:
        session.take_snapshot([table := session.open("t", Selection())])
        server.sql("DELETE FROM part; ALTER TABLE t ATTACH PARTITION part DEFAULT")
        list(table.items())


@pytest.fixture
def standby_of(postgres):
    """Starts a standby of the server as it is then, and gives a database's URL there."""
    standby = copy.copy(postgres)

    def standby_of(url):
        login = url.replace("127.0.0.1", "") + f"?host={postgres.folder}"
        standby._run("pg_basebackup", "-d", login, "-D", "data", "-R", "-cfast", "--no-sync")
        with (standby.folder / "data/postgresql.auto.conf").open("a") as settings:
            settings.write("max_standby_streaming_delay = 0\n")
        standby.start()
        return url.replace(f":{postgres.port}/", f":{standby.port}/")

    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        standby.folder, standby.port = Path(folder), probe.getsockname()[1]
        probe.close()
        shutil.chown(folder, postgres.folder.owner())
        try:
            yield standby_of
        finally:
            if (standby.folder / "data/postmaster.pid").exists():
                standby.crash()


@pytest.mark.slow
def test_a_standby_is_a_copy_that_can_be_read_and_its_conflict_is_named(
    server, postgres, standby_of
):
    server.sql(SCHEMA)
    url, identities = standby_of(server.url), set()
    assert [read(url, table) for table in ("t", "v", "m")] == [ROW] * 3
    for each in (server.url, url):
        with session_on(each) as session:
            identities.add(session.open("t", Selection()).catalog.identity().exact)
    assert len(identities) == 2
    with (
        pytest.raises(InputError, match=r"(?s)standby.*recovery.*max_standby_streaming_delay"),
        session_on(url) as session,
    ):
        session.take_snapshot([table := session.open("t", Selection())])
        server.sql("TRUNCATE t")
        eventually(lambda: not postgres.sql(url, "TABLE t"))
        list(table.items())
