"""No test may find what an earlier one left in a database."""

import psycopg
import pytest

STATE = """
SELECT nspname FROM pg_namespace WHERE nspname !~ '^pg_' ORDER BY 1;
SELECT count(*) FROM pg_class WHERE oid >= 16384;
SELECT count(*) FROM pg_largeobject_metadata;
SHOW TimeZone;
SHOW default_transaction_read_only
"""


@pytest.mark.parametrize(
    ("script", "is_reused"),
    [
        ("CREATE TABLE t (id serial); CREATE SCHEMA s; CREATE TABLE s.t (id int)", True),
        ("ALTER DATABASE {} SET TimeZone = 'Pacific/Chatham'", True),
        ("ALTER DATABASE {} SET default_transaction_read_only = on", False),
        ("SELECT lo_create(0)", False),
    ],
)
def test_a_database_is_used_again_only_if_it_is_as_new(postgres, database, script, is_reused):
    before = postgres.sql(database, STATE)
    with psycopg.connect(database, autocommit=True) as forgotten:
        forgotten.execute(script.format(database.rpartition("/")[2]))
        forgotten.execute("CREATE TABLE locked (id int)")
        forgotten.execute("BEGIN; LOCK locked")
        postgres.take_back_databases()
        again = postgres.new_database()
        forgotten.close()
    assert (again == database, postgres.sql(again, STATE)) == (is_reused, before)
