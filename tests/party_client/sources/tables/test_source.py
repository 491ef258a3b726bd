"""Tables in real SQLite files, a real PostgreSQL and a real MariaDB."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.rigs.postgres import PASSWORD
from party_client.sources import rows
from party_client.sources.base import Withheld
from party_client.sources.tables.engine import BATCH
from setrelay.errors import InputError
from tests.support.sources import add, items_of, items_without_c, open_table, reserve

UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
# A type, its values in PostgreSQL, and the same values in SQLite if they are spelled otherwise.
VALUES = [
    ("bigint", "0; -9223372036854775808; 9223372036854775807", None),
    ("numeric", "1.00; 0.10; 100; 1e40; 1e-7; 'Infinity'", "1; .1; 1e2; 1e40; 1e-7; 9e999"),
    (
        "float8",
        "'-0'; 1e23; 1e16; 0.30000000000000004; '-Infinity'",
        "0; 1e23; 1e16; .1+.2; -9e999",
    ),
    ("float4", "0.1; 16777216; 1e30", None),
    ("boolean", "true; false", "1; 0"),
    ("text", "''; '1'; '1.0'; 'null'; 'NULL'; '2024-01-02T03:04'; 'ö \"%s\\\n'", None),
    ("char(5)", "'ab'", None),
    ("bytea", r"''; '\x00ff'", "x''; x'00ff'"),
    ("date", "'2024-02-29'; 'infinity'", "'2024-02-29 00:00:00'; 'infinity'"),
    ("time", "'10:00'; '10:00:01.50'; '24:00'", None),
    ("timetz", "'10:00+02'; '10:00Z'; '10:00-0330'", None),
    ("timestamp", "'2024-01-02T03:04'; '2024-01-02'; '0001-01-02 03:04:50.100'", None),
    (
        "timestamptz",
        "'2024-01-01T01:00+02:00'; '2024-01-01 01:00-00:30'; '2024-05-01 01:00Z'",
        None,
    ),
    ("uuid", f"'{UUID.upper()}'", None),
    ("jsonb", """'{"b": 1.0, "a": [1e2, true]}'; 'null'; '1'; '2.50'; '"1"'""", None),
    ("json", """'{"b": "\\u00f6",  "a": {}}'""", None),
]
# MariaDB's type for each that it has, and its values if it cannot hold or does not spell the above.
IN_MARIADB = {
    "bigint": ("bigint", None),
    "numeric": ("decimal(65, 10)", "1.00; 0.10; 100; 1e40; 1e-7"),
    "float8": ("double", "0; 1e23; 1e16; 0.30000000000000004"),
    "float4": ("float", None),
    "boolean": ("boolean", None),
    "text": ("mediumtext", None),
    "char(5)": ("char(5)", None),
    "bytea": ("blob", "x''; x'00ff'"),
    "date": ("date", "'2024-02-29'"),
    "time": ("time(3)", None),
    "timestamp": ("datetime(6)", None),
    "timestamptz": ("timestamp(3) NULL", "'2023-12-31 23:00'; '2024-01-01 01:30'"),
    "uuid": ("uuid", None),
    "jsonb": ("json", None),
    "json": ("json", None),
}


@pytest.mark.parametrize(("type_", "given"), [v[:2] for v in VALUES if v[0] in IN_MARIADB])
def test_mariadb_has_the_same_items_and_takes_them(lite, maria, skip_on_mysql, type_, given):
    if type_ == "uuid":
        skip_on_mysql()
    own_type, own = IN_MARIADB[type_]
    respelled = next(each for name, _, each in VALUES if name == type_)
    for database, declared, cells in ((lite, type_, respelled), (maria, own_type, own)):
        listed = ", ".join(f"({cell})" for cell in ["NULL", *(cells or given).split("; ")])
        creates = (f"CREATE TABLE {table} (v {declared});" for table in ("t", "u"))
        database.sql(f"{''.join(creates)} INSERT INTO t VALUES {listed}")
    items = maria.items()
    assert set(items) <= set(lite.items())
    assert len(set(items)) == len(listed.split("), ("))
    add(maria.table("u"), items)
    assert maria.items("u") == items


def test_every_type_is_equal_in_both_engines_and_crosses_both_ways(lite, server):
    name = server.url.rpartition("/")[2]
    server.sql(f"ALTER DATABASE {name} SET TimeZone = 'Asia/Tokyo'")
    server.sql(f"ALTER DATABASE {name} SET DateStyle = 'German'")
    columns = ", ".join(f"c{i} {type_}" for i, (type_, _, _) in enumerate(VALUES))
    for database in (lite, server):
        inserts = [
            f"INSERT INTO t (c{i}) VALUES ({value})"
            for i, (_, given, respelled) in enumerate(VALUES)
            for value in ((database is lite and respelled) or given).split("; ")
        ]
        creates = [f"CREATE TABLE {table} ({columns})" for table in ("t", "empty")]
        database.sql(";".join([*creates, *inserts, "INSERT INTO t (c0) VALUES (NULL)"]))
    items = lite.items()
    assert items == server.items()
    assert len(set(items)) == len(inserts) + 1
    assert all(rows.encode(rows.parse(item)) == item for item in items)
    for database in (lite, server):
        add(database.table("empty"), items)
        assert database.items("empty") == items


def test_neighbouring_cells_null_and_the_empty_string_stay_distinct(either):
    either.sql(
        "CREATE TABLE t (b int, a int, c text);"
        "INSERT INTO t VALUES (11, 1, NULL), (1, 11, NULL), (1, 11, '')"
    )
    assert either.items() == [
        b'{"a":1,"b":11,"c":null}',
        b'{"a":11,"b":1,"c":""}',
        b'{"a":11,"b":1,"c":null}',
    ]


def test_odd_names_a_composite_key_and_a_generated_column(either):
    either.sql(
        'CREATE TABLE "My ""t"".x" ("a, %s" int, "order" text, '
        'g int GENERATED ALWAYS AS ("a, %s" * 2) STORED, PRIMARY KEY ("order", "a, %s"))'
    )
    table = either.table('My "t".x')
    item = rows.encode({"a, %s": 1, "order": "it's"})
    reserve(table)
    assert not list(table.read())
    assert table.describe().settings == {"--format": "table", "columns": '"a, %s", order'}
    assert table.describe().key == ["order", "a, %s"]
    with ThreadPoolExecutor() as pool:
        pool.submit(add, table, [item]).result()
    assert either.items('My "t".x') == [item]


def test_a_constraint_failure_in_a_later_batch_names_its_row(either):
    either.sql(f"CREATE TABLE t (id int PRIMARY KEY CHECK (id <> {BATCH + 7}))")
    items = [b'{"id":%d}' % i for i in range(BATCH + 20)]
    assert f'{{"id":{BATCH + 7}}}' in either.refusal(*items)
    del items[BATCH + 7]
    add(either.table(), items)
    assert either.items() == sorted(items)


def test_children_may_precede_parents_and_an_orphan_is_named(either):
    either.sql("CREATE TABLE t (id int PRIMARY KEY, up int REFERENCES t (id))")
    family = [b'{"id":1,"up":2}', b'{"id":2,"up":null}']
    assert '{"id":3,"up":9}' in either.refusal(*family, b'{"id":3,"up":9}', b'{"id":4,"up":1}')
    add(either.table(), family)
    assert either.items() == family


@pytest.mark.parametrize(
    ("engine", "type_", "value", "stored"),
    [
        ("lite", "int", '"007"', "7"),
        ("lite", "text", "7", '"7"'),
        ("lite", "real", '{"number":"NaN"}', "null"),
        ("lite", "numeric", "0.1234567890123456789012", "0.12345678901234568"),
        ("server", "numeric(5, 1)", "1.26", "1.3"),
        ("maria", "decimal(5, 1)", "1.26", "1.3"),
        ("maria", "char(4)", '"a "', '"a"'),
        ("maria", "float", "0.123456789", "0.12345679"),
        ("maria", "datetime", '"2024-01-01 10:00:00.25"', '"2024-01-01 10:00:00"'),
        ("maria", "binary(2)", '{"hex":"01"}', '{"hex":"0100"}'),
        ("maria", "enum('a')", '"A"', '"a"'),
        ("server", "char(4)", '"a "', '"a"'),
        ("server", "real", "0.123456789", "0.12345679"),
        ("server", "timestamp", '"2024-01-01 10:00:00+00:00"', '"2024-01-01 10:00:00"'),
    ],
)
def test_a_value_that_would_change_is_refused(request, engine, type_, value, stored):
    database = request.getfixturevalue(engine)
    database.sql(f"CREATE TABLE t (id int PRIMARY KEY, v {type_})")
    cause = database.refusal(b'{"id":0,"v":null}', f'{{"id":1,"v":{value}}}'.encode())
    assert cause.endswith(f"it would store v as {stored}")


def test_a_trigger_that_changes_the_row_is_noticed(lite, server, maria):
    lite.sql(
        "CREATE TABLE t (v int); CREATE TRIGGER g AFTER INSERT ON t BEGIN UPDATE t SET v = 0; END"
    )
    server.sql(
        "CREATE TABLE t (v int PRIMARY KEY); CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql "
        "AS 'BEGIN UPDATE t SET v = 0; RETURN NULL; END';"
        "CREATE TRIGGER g AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION f()"
    )
    maria.sql(
        "CREATE TABLE t (v int); CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET new.v = 0"
    )
    for database, kind in ((lite, InputError), (server, Withheld), (maria, InputError)):
        assert "trigger" in database.refusal(b'{"v":1}', kind=kind)


def test_a_row_that_arrived_meanwhile_is_not_inserted_twice(either):
    either.sql("CREATE TABLE t (v int); INSERT INTO t VALUES (1)")
    assert "during the round" in either.refusal(b'{"v":1}')


def test_sqlite_never_replaces_a_row_and_allows_null_keys(lite):
    lite.sql("CREATE TABLE t (k text PRIMARY KEY ON CONFLICT REPLACE, v)")
    add(lite.table(), [b'{"k":"a","v":1}', b'{"k":null,"v":1}', b'{"k":null,"v":2}'])
    assert "UNIQUE" in lite.refusal(b'{"k":"a","v":2}')


def test_bad_items_are_refused_and_output_leaves_the_table_alone(either, tmp_path):
    either.sql("CREATE TABLE t (v text); INSERT INTO t VALUES ('a')")
    output = tmp_path / "all.jsonl"
    bad = [b"", b"[1]", b'{"w":1}', b'{"v":\n1}', b'{"v":[]}', b'{"v":"\\ud800"}', b'{"v":"\xff"}']
    for item in [*bad, b'{"v":{"hex":"x"}}']:
        assert "cannot be a row" in either.refusal(item)
        with pytest.raises(InputError):
            either.table().export([item], output)
    assert not output.exists()
    either.table().export([b'{"v":"b"}'], output)
    assert output.read_bytes() == b'{"v":"a"}\n{"v":"b"}\n'
    assert either.items() == [b'{"v":"a"}']


def test_a_value_that_is_not_of_its_keys_type_names_its_row(served):
    served.sql("CREATE TABLE t (id int PRIMARY KEY, v text)")
    assert '{"id":"x","v":""}' in served.refusal(b'{"id":1,"v":""}', b'{"id":"x","v":""}')


def test_text_that_postgres_cannot_hold_names_its_row(server):
    server.sql("CREATE TABLE t (id int PRIMARY KEY, v text)")
    assert '{"id":2,' in server.refusal(b'{"id":1,"v":""}', b'{"id":2,"v":"\\u0000"}')


def test_a_missing_table_and_a_view(either):
    either.sql("CREATE VIEW v AS SELECT 1 AS n")
    with pytest.raises(InputError, match="there is no table t in"):
        either.items()
    assert either.items("v") == [b'{"n":1}']
    with pytest.raises(InputError, match=r"cannot (write to|insert into) v"):
        reserve(either.table("v"))


def test_sqlite_files_are_never_created(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = open_table("sqlite:///a.db", "t", print)
    with pytest.raises(InputError, match=r"no readable file a\.db"):
        reserve(table)
    assert not list(tmp_path.iterdir())
    (tmp_path / "a.db").write_text("some lines\n" * 50)
    with pytest.raises(InputError, match="not a database"):
        list(table.read())


def test_sqlite_text_that_is_not_utf8_names_its_column(lite):
    lite.sql("CREATE TABLE t (word); INSERT INTO t VALUES (CAST(x'ff' AS text))")
    with pytest.raises(InputError, match="column 'word'"):
        lite.items()


def test_schemas_domains_and_enums(server):
    server.sql(
        "CREATE SCHEMA s; CREATE TYPE s.mood AS ENUM ('ok'); CREATE DOMAIN flag AS boolean;"
        "CREATE TABLE s.t (f flag, m s.mood, n numeric)"
    )
    item = b'{"f":1,"m":"ok","n":{"number":"NaN"}}'
    add(server.table("s.t"), [item])
    assert server.items("S.T") == [item]


def test_a_table_is_read_from_one_snapshot_and_lets_writers_in(either):
    numbers = ", ".join(f"({number})" for number in range(3000))
    either.sql(f"CREATE TABLE t (n int, s text); INSERT INTO t (n) VALUES {numbers}")
    either.sql(f"UPDATE t SET s = '{'x' * 1000}'")
    batches = either.table().read()
    first = next(batches)
    either.sql("DELETE FROM t")
    assert 0 < len(first) == 3000 - sum(map(len, batches)) < 3000


def test_a_user_needs_select_and_insert_and_no_more(served):
    served.sql("CREATE TABLE t (a int, j json); CREATE TABLE u (a int)")
    served.become("SELECT (a, j), INSERT (a, j) ON t", "SELECT ON u")
    add(served.table(), [item := b'{"a":1,"j":{"json":[]}}'])
    assert (served.items(), served.items("u")) == ([item], [])
    with pytest.raises(InputError, match=r"Grant .*INSERT"):
        reserve(served.table("u"))


@pytest.mark.parametrize("password", ["sesame", "1/sesame", "a@sesame", "1?sesame", "1#sesame"])
def test_no_name_or_error_holds_the_password(served, password):
    in_query = served.url.replace(f":{PASSWORD}", "") + f"?password={password}"
    assert PASSWORD not in served.table().name
    for url in (served.url.replace(PASSWORD, password), in_query):
        with pytest.raises(InputError) as caught:
            list(open_table(url, "t", print).read())
        assert "sesame" not in str(caught.value)


@pytest.mark.parametrize(("driver", "extra"), [("psycopg", "postgres"), ("pymysql", "mysql")])
def test_without_its_driver_the_extra_is_named(monkeypatch, driver, extra):
    monkeypatch.setitem(sys.modules, driver, None)
    monkeypatch.delitem(sys.modules, f"party_client.sources.tables.{extra}.engine", raising=False)
    with pytest.raises(InputError, match=rf"setrelay\[{extra}\]"):
        open_table(f"{extra}:///shop", "t", print)


def test_the_c_and_python_read_alike(either):
    either.sql(
        "CREATE TABLE t (id int, n numeric(12, 3), f double precision, s text, at timestamp NULL)"
    )
    either.sql(
        "INSERT INTO t VALUES (1, 12.500, 0.1, 'a\t\"é\"\n', '2024-03-01 18:00:00'), "
        "(-2, 0, 1e300, '', NULL), (NULL, -0.001, -1234567.891, NULL, '2001-01-01 00:00:01')"
    )
    table = either.table()
    assert len(items := items_of(table)) == 3
    assert items == items_without_c(table)
