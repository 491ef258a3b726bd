"""What PostgreSQL lets a user see of a table, and do to it."""

from contextlib import closing

import pytest

from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import Coverage
from setrelay.errors import InputError
from tests.support.postgres import session_on
from tests.support.sources import add, reserve


def coverage(server, *names):
    """That of the first table, in a run on them all."""
    with session_on(server.url) as session:
        tables = [session.open(name, Selection()) for name in names]
        return tables[0].coverage()


@pytest.mark.parametrize(
    ("name", "hidden"), [("t", True), ("v", True), ("called", True), ("owners", False)]
)
def test_row_level_security_is_known_to_hide_rows(server, name, hidden):
    server.sql(
        "CREATE TABLE t (id int); INSERT INTO t VALUES (1), (2);"
        "ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (id = 1);"
        "CREATE VIEW v AS TABLE t; CREATE VIEW owners AS TABLE t;"
        "CREATE FUNCTION f() RETURNS SETOF t LANGUAGE plpgsql AS 'BEGIN RETURN QUERY TABLE t; END';"
        "CREATE VIEW called AS SELECT * FROM f();"
        "ALTER VIEW v OWNER TO pg_monitor; GRANT SELECT ON t TO pg_monitor"
    )
    server.become("SELECT ON t, v, called, owners")
    assert len(server.items(name)) == 2 - hidden
    assert coverage(server, name).hides_rows == hidden


def test_an_heirs_row_is_added_once_and_in_its_place(server):
    server.sql(
        "CREATE TABLE ev (id int); CREATE TABLE old () INHERITS (ev);"
        "INSERT INTO ev VALUES (1); INSERT INTO old VALUES (2);"
        "CREATE SCHEMA b; CREATE TABLE b.ev (id int); CREATE TABLE b.old () INHERITS (b.ev)"
    )
    for name in ("ev", "old"):
        add(server.table(f"b.{name}"), server.items(name))
    assert server.sql("SELECT tableoid::regclass, id FROM b.ev") == "b.ev|1\nb.old|2"
    assert "inherit from it: old" in coverage(server, "ev").skipped_rows[0]
    assert not coverage(server, "ev", "old").skipped_rows


def test_what_a_read_leaves_out(server):
    server.sql(
        "CREATE DOMAIN code AS varchar(5); CREATE SCHEMA s; CREATE TABLE s.t (id int);"
        "CREATE TABLE t (n int, zip code, twice int GENERATED ALWAYS AS (2 * n) STORED);"
        "CREATE VIEW v AS TABLE t"
    )
    assert coverage(server, "t") == Coverage({"twice": "it is generated"}, [], text_columns={"zip"})
    assert coverage(server, "v") == Coverage({}, [], is_view=True, text_columns={"zip"})
    server.url += "?search_path=s,public"
    assert "public.t, which it hides" in coverage(server, "t").skipped_rows[0]
    assert not coverage(server, "s.t").skipped_rows


def test_a_missing_grant_is_not_taken_for_row_level_security(server):
    server.sql("CREATE TABLE t (id int); CREATE VIEW v AS TABLE t")
    server.become("SELECT ON t")
    with pytest.raises(InputError, match="permission denied for view v"):
        coverage(server, "v")


def test_a_table_has_one_exact_identity_however_it_is_reached(server, postgres, new_database):
    def identity(url):
        with session_on(url) as session:
            return session.open("t", Selection()).catalog.identity()

    copy, own = new_database("postgresql"), server.url
    copy.sql("CREATE TABLE t (id int)")
    server.sql("CREATE TABLE t (id int); REVOKE ALL ON FUNCTION pg_control_system FROM PUBLIC")
    try:
        server.become("SELECT ON t")
        by_socket = f"{own.replace('127.0.0.1', '')}?host={postgres.folder}"
        assert len({identity(url).exact for url in (own, by_socket, server.url)}) == 1
        assert identity(copy.url).exact != identity(own).exact
    finally:
        server.sql("GRANT EXECUTE ON FUNCTION pg_control_system TO PUBLIC")


def test_a_party_with_one_flat_table_does_not_double_an_heirs_row(server, other, sync):
    server.sql("CREATE TABLE t (id int); CREATE TABLE old () INHERITS (t)")
    server.sql("INSERT INTO old VALUES (2)")
    other.sql("CREATE TABLE t (id int); INSERT INTO t VALUES (1), (2)")
    sync(server)
    assert server.sql("SELECT id FROM t ORDER BY 1") == "1\n2"


def test_partitions_are_part_of_their_table(server):
    server.sql(
        "CREATE TABLE t (id int) PARTITION BY LIST (id); CREATE TABLE p PARTITION OF t DEFAULT"
    )
    add(server.table(), [b'{"id":1}'])
    assert (server.items(), server.warnings) == ([b'{"id":1}'], [])


def test_grants_on_columns(server):
    server.sql("CREATE TABLE t (a int, b int); CREATE TABLE u (a int, b int)")
    server.become("SELECT (a, b), INSERT (a, b) ON t", "SELECT, INSERT (a) ON u")
    add(server.table(), [b'{"a":1,"b":2}'])
    assert server.items() == [b'{"a":1,"b":2}']
    with pytest.raises(InputError, match="Grant INSERT on the columns b,"):
        reserve(server.table("u"))


def test_the_users_own_settings_hold(server, monkeypatch):
    server.sql("CREATE TABLE t (id int); CREATE SCHEMA tenant; CREATE TABLE tenant.t (id int)")
    with monkeypatch.context() as patch, closing(server.connect()) as application:
        patch.setenv("PGOPTIONS", "-csearch_path=tenant -clock_timeout=50ms")
        add(server.table(), [b'{"id":1}'])
        application.execute("CREATE VIEW tenant.v AS SELECT current_setting('lock_timeout') AS v")
        assert server.items("v") == [b'{"v":"50ms"}']
        patch.setenv("PGOPTIONS", "-cdefault_transaction_read_only=on")
        with pytest.raises(InputError, match="read-only"):
            reserve(server.table())
    assert (server.items(), server.items("tenant.t")) == ([], [b'{"id":1}'])


def test_no_setting_changes_what_is_compared(server, monkeypatch):
    server.sql(
        "CREATE TABLE t AS SELECT 'ö€' AS a, timestamptz '2024-01-02 03:04Z' AS b, "
        r"0.1::float8 + 0.2 AS c, '\x00'::bytea AS d"
    )
    before = server.items()
    for name, value in {"PGCLIENTENCODING": "LATIN1", "PGTZ": "Asia/Tokyo"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("PGOPTIONS", "-cextra_float_digits=-5 -cbytea_output=escape -cDateStyle=SQL")
    assert server.items() == before
