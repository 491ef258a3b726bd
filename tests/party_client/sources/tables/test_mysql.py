"""What is particular to a table in MySQL or MariaDB."""

import gc
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from party_client.sources import rows
from party_client.sources.tables.engine import BATCH
from setrelay.errors import InputError
from tests.support.processes import eventually
from tests.support.repairs import repair
from tests.support.sources import add, reserve

HUNDRED = ", ".join(f"({n})" for n in range(100))
# A join of two tables is streamed, so its 10^12 rows take no room.
ENDLESS = f"""
CREATE TABLE m (seq int); INSERT INTO m VALUES {HUNDRED};
CREATE TABLE n AS SELECT a.seq FROM m a, m b, m c; CREATE VIEW t AS SELECT a.seq FROM n a, n b
"""


@pytest.fixture
def set_global(maria):
    changed = {}

    def set_global(**settings):
        for name, value in settings.items():
            [(before,)] = maria.rows(f"SELECT @@global.{name}")
            changed.setdefault(name, before)
            maria.sql(f"SET GLOBAL {name} = {value!r}")

    yield set_global
    set_global(**changed)


@pytest.mark.parametrize(
    ("type_", "cell", "compared"),
    [
        ("bigint unsigned", "18446744073709551615", "18446744073709551615"),
        ("decimal(6, 2) zerofill", "1.5", "1.5"),
        ("decimal(65, 30)", "'1.00000000000000000001e-30'", "1e-30"),
        ("decimal(65, 38)", "'1.00000000000000000001e-35'", "1e-35"),
        ("double(5, 2)", "1.14", "1.14"),
        ("bit(64)", "~0", "18446744073709551615"),
        ("year", "0", "0"),
        ("time(3)", "'-100:00:10.5'", '"-100:00:10.5"'),
        ("datetime", "0", '"0000-00-00 00:00:00"'),
        ("enum('2', '1')", "'1'", '"1"'),
        ("set('a', 'b')", "'b,a'", '"a,b"'),
        ("inet6", "'::1'", '"::1"'),
        ("char(3) CHARSET latin1 COLLATE latin1_bin", "'ö€'", '"ö€"'),
        ("longtext COLLATE utf8mb4_bin", "'[]'", '"[]"'),
        ("point", "point(0, 0)", '{"hex":"0000000001010000' + "0" * 34 + '"}'),
    ],
)
def test_its_own_types(maria, skip_on_mysql, type_, cell, compared):
    if type_ in ("inet6", "decimal(65, 38)"):
        skip_on_mysql()
    maria.sql(f"CREATE TABLE t (v {type_}); CREATE TABLE u LIKE t; INSERT INTO t VALUES ({cell})")
    items = [f'{{"v":{compared}}}'.encode()]
    add(maria.table("u"), items)
    assert maria.items() == maria.items("u") == items


def test_json_is_known_beneath_a_view(maria):
    maria.sql(
        "CREATE TABLE u (j json); INSERT INTO u VALUES ('[ ]'); CREATE VIEW t AS SELECT j FROM u"
    )
    assert maria.items() == [b'{"j":{"json":[]}}']


def test_no_setting_changes_what_is_read_or_stored(maria, mariadb, set_global):
    maria.sql("CREATE TABLE t (id int AUTO_INCREMENT KEY, at timestamp NULL, c char(9), d date)")
    set_global(
        time_zone="+09:00",
        sql_mode="ANSI,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH,NO_ZERO_DATE"
        + ",EMPTY_STRING_IS_NULL" * mariadb.is_mariadb,
        sql_select_limit=1,
        autocommit=0,
    )
    items = [
        rows.encode({"id": 0, "at": "2024-01-02 03:04:05+00:00", "c": "", "d": "0000-00-00"}),
        rows.encode({"id": 1, "at": None, "c": "\\'\0😀%s", "d": None}),
    ]
    add(maria.table(), items)
    assert maria.items() == items
    assert maria.rows("SELECT UNIX_TIMESTAMP(at) FROM t WHERE id = 0") == [(1704164645,)]
    assert "too long" in maria.refusal(rows.encode({"id": 2, "at": None, "c": "x" * 10, "d": None}))


def test_safe_updates_do_not_stop_a_repair_of_rows_with_no_key(maria, other_maria, set_global):
    maria.sql("CREATE TABLE t (v int); INSERT INTO t VALUES (1)")
    other_maria.sql("CREATE TABLE t (v int); INSERT INTO t VALUES (1), (2)")
    set_global(sql_safe_updates=1)
    repair([maria.url, other_maria.url], table="t")
    assert other_maria.rows("SELECT v FROM t") == [(1,)]


def test_names_with_backquotes_in_another_database(maria, other_maria):
    other_maria.sql('CREATE TABLE "a`%s" ("b`%" int PRIMARY KEY)')
    name = f"{other_maria.url.rpartition('/')[2]}.a`%s"
    add(maria.table(name), [b'{"b`%":1}'])
    assert other_maria.items("a`%s") == [b'{"b`%":1}']


def test_tables_that_differ_only_in_case(maria):
    maria.sql("CREATE TABLE t (a int); CREATE TABLE T (b int PRIMARY KEY)")
    add(maria.table("t"), [b'{"a":1}'])
    add(maria.table("T"), [b'{"b":1}'])
    assert (maria.items("t"), maria.items("T")) == ([b'{"a":1}'], [b'{"b":1}'])


def test_texts_that_the_collation_takes_for_one_stay_apart(maria, other, sync):
    maria.sql("CREATE TABLE t (k text, v int); INSERT INTO t VALUES ('a', 1)")
    other.sql("CREATE TABLE t (k, v); INSERT INTO t VALUES ('A', 2), ('a ', 3), ('ä', 4)")
    report = sync(maria, key="k")
    assert (report.added, len(report.conflicts), len(maria.items())) == (3, 0, 4)


def test_a_unique_key_that_takes_two_texts_for_one_names_the_row(maria):
    maria.sql("CREATE TABLE t (k text PRIMARY KEY); INSERT INTO t VALUES ('a')")
    assert '{"k":"A"}: Duplicate entry' in maria.refusal(b'{"k":"b"}', b'{"k":"A"}')


def test_a_text_outside_the_columns_character_set_names_its_row(maria):
    maria.sql("CREATE TABLE t (k char(2) CHARSET latin1 PRIMARY KEY)")
    assert '{"k":"日"}: Incorrect string' in maria.refusal('{"k":"日"}'.encode())


def test_a_triggers_signal_names_its_row(maria):
    maria.sql(
        "CREATE TABLE t (v int); CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW "
        "IF new.v = 2 THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'not two'; END IF"
    )
    assert maria.refusal(b'{"v":1}', b'{"v":2}').endswith('{"v":2}: not two')


def test_a_long_line_of_descendants_in_any_order(maria):
    maria.sql("CREATE TABLE t (id int AUTO_INCREMENT PRIMARY KEY, up int REFERENCES t (id))")
    items = [b'{"id":1,"up":null}', *(b'{"id":%d,"up":%d}' % (n + 1, n) for n in range(1, 2000))]
    add(maria.table(), sorted(items))
    assert maria.items() == sorted(items)


@pytest.mark.parametrize("engine", ["MyISAM", "Aria"])
def test_a_table_with_no_transactions_is_only_read(maria, skip_on_mysql, engine):
    if engine == "Aria":
        skip_on_mysql()
    maria.sql(f"CREATE TABLE t (v int) ENGINE={engine}; CREATE VIEW v AS SELECT * FROM t")
    assert f"{engine}, has no transactions" in maria.refusal(b'{"v":1}')
    assert "writers may have to wait" in maria.warnings[0]
    with pytest.raises(InputError, match="a view hides"):
        add(maria.table("v"), [b'{"v":1}'])


def test_a_read_only_server_is_named_before_the_round(maria, set_global):
    maria.sql("CREATE TABLE t (v int)")
    maria.become("SELECT, INSERT ON t")
    set_global(read_only=1)
    with pytest.raises(InputError, match="takes writes"):
        reserve(maria.table())


def test_a_column_that_the_user_may_not_see_is_not_just_left_out(maria):
    maria.sql("CREATE TABLE t (a int, b int)")
    maria.become("SELECT (a) ON t")
    with pytest.raises(InputError, match="denied"):
        maria.items()


def test_statements_fit_the_servers_packets(maria, set_global):
    maria.sql("CREATE TABLE t (v mediumtext)")
    set_global(max_allowed_packet=2**16)
    items = [rows.encode({"v": letter * 20_000}) for letter in "abcdé"]
    add(maria.table(), items)
    assert maria.items() == items
    assert "max_allowed_packet" in maria.refusal(rows.encode({"v": "x" * 2**16}))


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore:unclosed:ResourceWarning")
def test_rows_are_streamed_and_a_read_can_be_given_up(maria):
    maria.sql(ENDLESS)
    batches = maria.table().read()
    assert 0 < len(next(batches)) <= BATCH
    batches.close()
    gc.collect()


@pytest.mark.filterwarnings("error", "ignore:unclosed:ResourceWarning")
def test_a_read_that_is_cut_off_is_an_error(maria):
    maria.sql(ENDLESS)
    batches = maria.table().read()
    next(batches)
    [(session,)] = maria.rows(
        "SELECT id FROM information_schema.processlist "
        "WHERE db = DATABASE() AND info LIKE 'SELECT `seq%'"
    )
    maria.sql(f"KILL {session}")
    with pytest.raises(InputError, match="cannot read t in"):
        sum(map(len, batches))


def test_a_deadlock_is_tried_again(maria):
    maria.sql("CREATE TABLE t (id int PRIMARY KEY); CREATE TABLE ballast (n int)")
    waits = "SHOW GLOBAL STATUS LIKE 'innodb_row_lock_current_waits'"
    with ThreadPoolExecutor() as pool, closing(maria.connect()) as application:
        # The smaller transaction is the one that is rolled back.
        application.execute(f"BEGIN; INSERT INTO ballast VALUES {HUNDRED}; INSERT INTO t VALUE (2)")
        running = pool.submit(add, maria.table(), [b'{"id":1}', b'{"id":2}'])
        eventually(lambda: maria.rows(waits)[0][1] == "1")
        application.execute("INSERT INTO t VALUES (1); ROLLBACK")
        running.result()
    assert maria.items() == [b'{"id":1}', b'{"id":2}']
