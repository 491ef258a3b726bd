"""A read of MySQL or MariaDB accounts for all that is there, and knows which table it has read."""

import dataclasses
import shutil
import subprocess
from contextlib import contextmanager

import pymysql
import pytest

from benchmarks.rigs.mariadb import NO_FLUSHING, find_server, running_mariadb
from benchmarks.rigs.postgres import PASSWORD
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.mysql.engine import MySql
from setrelay.errors import InputError, SetRelayError
from tests.support.processes import need
from tests.support.repairs import counts, repair, undo
from tests.support.sources import items_of, open_table


@contextmanager
def session_of(url):
    with MySql(url, print).begin("it", writing=False) as session:
        yield session


def coverage(url, table="t", **selection):
    with session_of(url) as session:
        return session.open(table, Selection(**selection)).coverage()


def identity(url, table="t"):
    with session_of(url) as session:
        return session.open(table, Selection()).catalog.identity()


def entries(url, *schemas):
    with session_of(url) as session:
        return {entry.name: entry.skipped for entry in session.tables(schemas)}


def name_of(database):
    return database.url.rpartition("/")[2]


@pytest.fixture
def only_mysql(mariadb):
    if mariadb.is_mariadb:
        pytest.skip("only MySQL has this")


def test_a_sequence_is_named_as_skipped(maria, skip_on_mysql):
    skip_on_mysql()
    maria.sql("CREATE TABLE t (v int); CREATE SEQUENCE s; CREATE VIEW v AS SELECT 1")
    assert entries(maria.url) == {"t": None, "s": "it is a sequence. Name it with --table."}


def test_tables_of_other_databases_are_named_so_that_they_open(maria, other_maria):
    theirs = name_of(other_maria)
    other_maria.sql("CREATE TABLE t (a int); CREATE TABLE u (b int)")
    maria.sql(f'CREATE TABLE "{theirs}.u" (decoy int)')
    with session_of(maria.url) as session:
        found = [session.open(each.name, Selection()) for each in session.tables([theirs, theirs])]
        assert sorted(table.layout.names for table in found) == [["a"], ["b"]]
        with pytest.raises(InputError, match="no database absent"):
            session.tables(["absent"])


def test_grants_that_may_hide_tables_are_named(maria):
    maria.sql("CREATE TABLE t (v int); CREATE TABLE u (v int)")
    maria.become("SELECT ON t")
    found, name = entries(maria.url), name_of(maria)
    assert list(found) == ["t", f"{name}.*"]
    maria.sql(found[f"{name}.*"].partition("To see all: ")[2])
    assert entries(maria.url) == {"t": None, "u": None}


def test_what_a_table_leaves_out(maria):
    maria.sql("CREATE TABLE t (a int, b char(3), j json, g int AS (a + 1))")
    maria.sql("CREATE VIEW v AS SELECT g FROM t")
    table, view = coverage(maria.url), coverage(maria.url, "v")
    assert (list(table.skipped_columns), table.text_columns, table.is_view) == (["g"], {"b"}, False)
    assert (view.skipped_columns, view.is_view) == ({}, True)
    assert coverage(maria.url, only={"a"}).skipped_columns == {}


def test_an_invisible_column_with_no_privilege_is_not_passed_over(maria, mariadb):
    maria.sql("CREATE TABLE t (a int, secret int INVISIBLE)")
    first = maria.url
    maria.become("SELECT (a) ON t")
    if not mariadb.is_mariadb:
        assert "invisible" in coverage(maria.url).skipped_columns["*"]
        maria.url = first
        maria.become("SELECT (a), DELETE ON t")
    with pytest.raises(InputError, match=r"denied|invisible column 'secret'"):
        maria.items()


def test_a_byte_with_no_character_is_compared_and_restored(maria, other_maria):
    table = "CREATE TABLE t (v char(3) CHARSET cp1250, n int); INSERT INTO t VALUES (X'8a', 0),"
    maria.sql(f"{table} (X'81', 1), ('?', 2), ('?', 3)")
    other_maria.sql(f"{table} (X'83', 1), (X'81', 2), ('?', 4)")
    assert maria.items() == [
        '{"n":0,"v":"Š"}'.encode(),
        b'{"n":1,"v":{"hex":"81"}}',
        b'{"n":2,"v":"?"}',
        b'{"n":3,"v":"?"}',
    ]
    dump = "SELECT HEX(v), n FROM t ORDER BY n"
    before = other_maria.rows(dump)
    for options in ({}, {"key": "n"}):
        repair(maria.url, other_maria.url, table="t", **options)
        assert other_maria.rows(dump) == maria.rows(dump)
        undo(other_maria.url)
        assert other_maria.rows(dump) == before


@pytest.mark.slow
def test_no_two_bytes_of_any_character_set_become_one_sign(maria):
    query = "SELECT character_set_name FROM information_schema.character_sets WHERE maxlen = 1"
    every_byte = ",".join(f"({n}, X'{n:02x}')" for n in range(256))
    for (charset,) in maria.rows(query):
        if charset != "binary":
            maria.sql(
                f"DROP TABLE IF EXISTS t; CREATE TABLE t (n int, v varchar(1) CHARSET {charset})"
            )
            # MySQL refuses the upper half of ascii.
            maria.sql(f"INSERT IGNORE INTO t VALUES {every_byte}")
            maria.sql("DELETE FROM t WHERE HEX(v) <> LPAD(HEX(n), 2, '0')")
            signs = [i for i in maria.items() if b'"?"' in i or "\ufffd".encode() in i]
            assert signs == [b'{"n":63,"v":"?"}'], charset


def test_the_key_that_mysql_generates_is_not_compared(only_mysql, maria, other_maria):
    table = "SET sql_generate_invisible_primary_key = 1; CREATE TABLE t (v int); INSERT INTO t"
    maria.sql(f"{table} VALUES (1), (2), (3)")
    other_maria.sql(f"{table} VALUES (4), (2), (1)")
    assert list(coverage(maria.url).skipped_columns) == ["my_row_id"]
    assert counts(repair(maria.url, other_maria.url, table="t")[1]) == (1, 1, 0, 0)
    assert other_maria.rows("SELECT v FROM t ORDER BY v") == [(1,), (2,), (3,)]
    undo(other_maria.url)
    assert other_maria.rows("SELECT v FROM t ORDER BY v") == [(1,), (2,), (4,)]
    before = other_maria.rows(dump := "SELECT my_row_id, v FROM t ORDER BY v")
    repair(maria.url, other_maria.url, table="t", columns="my_row_id,v")
    assert other_maria.rows(dump) == maria.rows(dump)
    # That record has the key in its rows, as those of earlier releases do.
    undo(other_maria.url)
    assert other_maria.rows(dump) == before


@pytest.mark.parametrize(
    "change",
    [
        "CREATE TABLE n (v int); INSERT INTO n VALUES (1); RENAME TABLE u TO old, n TO u",
        "TRUNCATE u; INSERT INTO u VALUES (1)",
        "ALTER TABLE u MODIFY v bigint",
    ],
)
def test_a_table_rebuilt_while_others_are_opened_is_not_read_as_empty(maria, change):
    maria.sql("CREATE TABLE t (v int); CREATE TABLE u (v int); INSERT INTO u VALUES (1)")
    with session_of(maria.url) as session:
        opened = [session.open("t", Selection())]
        maria.sql(change)
        opened.append(session.open("u", Selection()))
        session.take_snapshot(opened)
        assert [list(batch) for table in opened for batch in table.scan()] == [[(1,)]]


def test_all_tables_are_read_from_one_snapshot(maria):
    maria.sql("CREATE TABLE t (v int); CREATE TABLE u (v int); INSERT INTO t VALUES (1)")
    with session_of(maria.url) as session:
        session.take_snapshot(opened := [session.open(table, Selection()) for table in "tu"])
        assert len(list(opened[0].scan())) == 1
        maria.sql("INSERT INTO u VALUES (1)")
        assert list(opened[1].scan()) == []


def test_a_table_cannot_be_emptied_before_its_turn_to_be_read(maria):
    maria.sql("CREATE TABLE t (v int); CREATE TABLE u (v int)")
    with session_of(maria.url) as session:
        session.take_snapshot([session.open(table, Selection()) for table in "tu"])
        with pytest.raises(pymysql.OperationalError, match="Lock wait timeout"):
            maria.sql("SET lock_wait_timeout = 0; TRUNCATE u")


def test_one_table_has_one_identity_by_any_url(maria, mariadb):
    maria.sql("CREATE TABLE t (v int); CREATE TABLE u (v int)")
    first = identity(maria.url)
    maria.become("SELECT ON t")
    by_socket = maria.url.replace(f"127.0.0.1:{mariadb.port}", "") + f"?socket={mariadb.socket}"
    assert identity(by_socket, f"{name_of(maria)}.T") == first
    [(host, port, folder)] = maria.rows("SELECT @@hostname, @@port, @@datadir")
    assert first.lasting == f"mysql {host} {port} {folder} `{name_of(maria)}`.`t`"


@pytest.mark.slow
def test_a_twin_server_has_another_identity_and_folded_names_have_one(maria):
    with running_mariadb(find_server(), *NO_FLUSHING, "--lower-case-table-names=1") as second:
        second.sql(
            url := second.new_database(),
            "CREATE TABLE T (Id int PRIMARY KEY); CREATE TABLE c (p int, FOREIGN KEY (P) "
            "REFERENCES DB0.T (ID) ON DELETE CASCADE); INSERT INTO t VALUE (1); "
            "INSERT INTO c VALUE (1)",
        )
        shouted = url.replace("/db0", "/DB0")
        assert identity(shouted, "T").exact == identity(url).exact
        maria.sql("CREATE TABLE t (Id int PRIMARY KEY)")
        with pytest.raises(SetRelayError, match="that the plan leaves"):
            repair(maria.url, shouted, table="t")
        with session_of(url) as theirs, session_of(maria.url) as ours:
            own = ours._db.server
            twin = dataclasses.replace(own, instance=theirs._db.server.instance)
    assert twin.identity("t").lasting == own.identity("t").lasting
    assert twin.identity("t").exact != own.identity("t").exact


@pytest.mark.parametrize(
    ("in_file", "variables", "query"),
    [
        ("socket={socket}\nport={port}\nprotocol=tcp", {}, ""),
        ("socket={socket}\nport={port}", {}, "?protocol=TCP"),
        ("socket={socket}\nport={port}", {"MYSQL_HOST": "127.0.0.1"}, ""),
        ("socket={socket}\nport={port}\nhost=localhost", {"MYSQL_HOST": "127.0.0.1"}, ""),
        ("socket={socket}\nhost=127.0.0.1", {"MYSQL_TCP_PORT": "{port}"}, ""),
        ("port={port}", {"MYSQL_UNIX_PORT": "{socket}"}, ""),
    ],
)
def test_it_connects_as_the_engines_client_does(
    maria, mariadb, option_file, monkeypatch, in_file, variables, query
):
    need(shutil.which(mariadb.client), "install MariaDB's client")
    places = {"socket": mariadb.socket, "port": mariadb.port}
    login = f"[client]\nuser=setrelay\npassword={PASSWORD}\n"
    option_file.write_text(login + in_file.format(**places))
    for name, value in variables.items():
        monkeypatch.setenv(name, value.format(**places))
    maria.sql(
        "CREATE VIEW t AS SELECT host LIKE '%:%' AS tcp FROM information_schema.processlist "
        "WHERE id = CONNECTION_ID()"
    )
    flags = [f"--defaults-file={option_file}", *query.replace("?", "--").split()]
    command = [mariadb.client, *flags, "-Ne", "SELECT * FROM t", name_of(maria)]
    expected = subprocess.check_output(command, timeout=30).strip()
    source = open_table(f"mysql:///{name_of(maria)}{query}", "t", print)
    assert items_of(source) == [b'{"tcp":%s}' % expected]


def test_stored_state_keeps_its_name_only_where_the_server_is_the_same(
    maria, mariadb, option_file, tmp_path
):
    def recorded(in_file):
        option_file.write_text(f"[client]\nport={mariadb.port}\n{in_file}")
        return open_table(f"mysql://setrelay:{PASSWORD}@/{name}", "t", print).identity()

    name = name_of(maria)
    assert recorded(f"protocol=tcp\nsocket={mariadb.socket}") == f"mysql {mariadb.socket} {name}"
    by_port = f"mysql ('localhost', {mariadb.port}) {name}"
    assert recorded(f"protocol=tcp\nsocket={tmp_path}/another") == by_port
