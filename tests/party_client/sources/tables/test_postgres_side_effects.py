"""What PostgreSQL's statistics tell of a block of writes, whatever the catalog led us to expect."""

import pytest

from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import PlannedWrites
from setrelay.errors import Refused
from tests.support.postgres import loopback_server, session_on

TABLES = """
CREATE TABLE t (id int PRIMARY KEY, v text) PARTITION BY RANGE (id);
CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (10);
CREATE TABLE high PARTITION OF t DEFAULT;
CREATE TABLE log (id int); INSERT INTO t VALUES (1), (2); CREATE VIEW v AS TABLE t;
"""
CHILD = "CREATE TABLE c (id int REFERENCES low ON DELETE {}); INSERT INTO c VALUES (1);"
DELETE = "DELETE FROM t WHERE id = 1"


def trigger(body, kind="", timing=""):
    return (
        f"CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN {body}; RETURN NULL; END';"
        f"CREATE {kind} TRIGGER g AFTER DELETE ON low {timing} FOR EACH ROW EXECUTE FUNCTION f();"
    )


def effects(session, statement, name="t"):
    table, verb = session.open(name, Selection()), statement.split()[0].lower()
    with table.savepoint(keep=False), session.observing([PlannedWrites(table, {verb: 1})]) as found:
        assert session.execute([statement]) == [1]
    return [(each.table, each.verb, *each.triggers) for each in found]


LOG = "INSERT INTO log VALUES (1)"
CASES = {
    "cascade": (CHILD.format("CASCADE"), DELETE, [("c", "delete")]),
    "set null beside a trigger": (
        CHILD.format("SET NULL") + trigger(LOG),
        DELETE,
        [("log", "insert", "g"), ("c", "update")],
    ),
    "move": ("", "UPDATE t SET id = 11 WHERE id = 1", []),
    "move that cascades": (
        CHILD.format("CASCADE"),
        "UPDATE t SET id = 11 WHERE id = 1",
        [("c", "delete")],
    ),
    "toast": (
        "ALTER TABLE t ALTER v SET STORAGE EXTERNAL",
        "INSERT INTO t VALUES (3, repeat('x', 9000))",
        [],
    ),
    "own table": (trigger("DELETE FROM t"), DELETE, [("t", "delete", "g")]),
    "deferred": (
        trigger(LOG, "CONSTRAINT", "INITIALLY DEFERRED"),
        DELETE,
        [("log", "insert", "g")],
    ),
    "truncate": (trigger("TRUNCATE log"), DELETE, [("log", "delete", "g")]),
    "rule": (f"CREATE RULE r AS ON DELETE TO t DO ALSO {LOG}", DELETE, [("log", "insert", "r")]),
}


@pytest.mark.parametrize("case", CASES)
def test_writes_beyond_the_plan_are_found_with_their_cause(server, case):
    script, statement, expected = CASES[case]
    server.sql(TABLES + script)
    with session_on(server.url, writing=True) as session:
        # The second time, the counts include what was rolled back.
        assert effects(session, statement) == effects(session, statement) == expected


def test_the_table_beneath_a_view_is_the_views_own(server):
    server.sql(TABLES + CHILD.format("CASCADE"))
    with session_on(server.url, writing=True) as session:
        assert effects(session, "DELETE FROM v WHERE id = 2", "v") == []
        assert effects(session, "DELETE FROM v WHERE id = 1", "v") == [("c", "delete")]


def test_without_track_counts_a_superuser_counts_and_others_refuse(server):
    server.sql(TABLES + CHILD.format("CASCADE"))
    server.sql(f"ALTER DATABASE {server.url.rpartition('/')[2]} SET track_counts = off")
    with session_on(server.url, writing=True) as session:
        assert effects(session, DELETE) == [("c", "delete")]
    server.become("ALL ON t")
    with session_on(server.url, writing=True) as session:
        assert effects(session, "INSERT INTO t VALUES (3)") == []
        with pytest.raises(Refused, match="track_counts is off"):
            effects(session, DELETE)


@pytest.mark.slow
def test_a_write_to_a_foreign_table_is_found(server, postgres):
    server.sql(f"""{TABLES} {loopback_server(postgres, server.url)}
        CREATE FOREIGN TABLE far (id int) SERVER loopback OPTIONS (table_name 'log');
        {trigger("DELETE FROM far")}""")
    with session_on(server.url, writing=True) as session:
        assert effects(session, DELETE) == [("far", "update", "g")]
