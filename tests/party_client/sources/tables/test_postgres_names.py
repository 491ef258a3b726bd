"""Which of PostgreSQL's tables a run takes, under which names, and which it says it skips."""

import pytest

from party_client.sources.rows.selection import Selection
from setrelay.errors import InputError
from tests.support.marks import slow
from tests.support.postgres import session_on


def listed(url, *schemas):
    with session_on(url) as session:
        return {entry.name: entry.skipped for entry in session.tables(schemas)}


def marks(url, names):
    """The one value in each table."""
    with session_on(url) as session:
        return [next(session.open(name, Selection()).scan())[0][0] for name in names]


def test_all_that_holds_rows_is_compared_or_skipped_with_a_reason(server):
    server.sql("""
        CREATE SCHEMA s; CREATE SCHEMA far; CREATE EXTENSION file_fdw;
        CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
        CREATE TABLE s.t (n int); CREATE TABLE t (n int); CREATE TABLE secret (n int);
        CREATE TABLE whole (n int) PARTITION BY LIST (n);
        CREATE TABLE far.covered PARTITION OF whole DEFAULT;
        CREATE TABLE far.whole (n int) PARTITION BY LIST (n);
        CREATE TABLE part PARTITION OF far.whole DEFAULT;
        CREATE MATERIALIZED VIEW m AS SELECT 1 AS n; CREATE VIEW v AS SELECT 1 AS n;
        CREATE FOREIGN TABLE f (n int) SERVER files OPTIONS (filename '/dev/null');
        CREATE TABLE own (n int); ALTER EXTENSION file_fdw ADD TABLE own
    """)
    server.become("USAGE ON SCHEMA s, far", "SELECT ON s.t, t, whole, far.whole, part, m, f, own")
    found = listed(f"{server.url}?search_path=s,public")
    assert [name for name, skipped in found.items() if not skipped] == ["whole", "t"]
    reasons = {
        "public.t": "hidden on the search path",
        "far.whole": "not on the search path",
        "part": "a partition of a table that is not compared",
        "secret": "may not read",
        "m": "materialized view",
        "f": "foreign table",
        "own": "extension",
    }
    assert found.keys() == {"whole", "t", *reasons}
    assert all(reason in found[name] for name, reason in reasons.items())
    compared = {name for name, skipped in listed(server.url, "public").items() if not skipped}
    assert compared == {"public.t", "public.whole", "public.part"}


def test_a_table_with_the_oid_of_an_extensions_function_is_listed(server):
    """pg_upgrade keeps the oids of tables, and gives functions new ones."""
    server.sql(
        "CREATE TABLE t (n int); INSERT INTO pg_depend SELECT 'pg_proc'::regclass, 't'::regclass,"
        "0, 'pg_extension'::regclass, oid, 0, 'e' FROM pg_extension WHERE extname = 'plpgsql'"
    )
    assert listed(server.url) == {"t": None}


@pytest.mark.parametrize("path", ["a,public", slow("public"), slow('"a.b"')])
def test_each_name_opens_its_own_table_whatever_the_search_path(server, path):
    tables = ['a."b.c"', '"a.b".c', '"A".t', 'a."T"', "a.t", 'a."q""x"']
    server.sql(
        'CREATE SCHEMA a; CREATE SCHEMA "A"; CREATE SCHEMA "a.b";'
        + "".join(f"CREATE TABLE {table} AS SELECT {n} AS n;" for n, table in enumerate(tables))
    )
    url = f"{server.url}?search_path={path}"
    names = ['a."b.c"', '"a.b".c', "A.t", "a.T", "a.t", 'a."q""x"']
    assert listed(url, "a", "A", "a.b") == dict.fromkeys(names)
    assert marks(url, names) == list(range(6))


def test_a_name_with_two_meanings_is_refused(server):
    server.sql(
        'CREATE SCHEMA a; CREATE TABLE a.b AS SELECT 1 AS n; CREATE TABLE "a.b" AS SELECT 2 AS n'
    )
    with pytest.raises(InputError, match=r'several tables: "a"."b".*"public"."a.b"'):
        server.items("a.b")
    assert marks(server.url, listed(server.url)) == [1, 2]


def test_an_unknown_schema_is_an_error(server):
    with pytest.raises(InputError, match=r"no schema sales in .*\n.*schemas are public"):
        listed(server.url, "public", "sales")
