"""Repairs and undos whose rows depend on one another, or on rows that only look like them."""

import pytest

import setrelay
from setrelay.errors import Refused
from tests.support.repairs import repair, undo

TREE = "CREATE TABLE t (id integer PRIMARY KEY, up integer, FOREIGN KEY (up) REFERENCES t (id) {});"
RING = (
    "INSERT INTO t VALUES (1, NULL); INSERT INTO t VALUES (2, 1); UPDATE t SET up = 2 WHERE id = 1"
)


@pytest.fixture
def truth(either, new_database):
    return new_database(either.engine)


def table(database, name="t"):
    return sorted(database.rows(f"SELECT * FROM {name}"), key=repr)


def test_a_cycle_within_one_table_is_added(truth, either, mend):
    truth.sql(TREE.format("") + RING)
    either.sql(TREE.format(""))
    mend([truth.url, either.url])
    assert table(either) == [(1, 2), (2, 1)]


def test_a_cycle_is_not_added_with_an_orphan(other, maria):
    other.sql(TREE.format("") + RING + "; INSERT INTO t VALUES (3, 9)")
    maria.sql(TREE.format(""))
    with pytest.raises(setrelay.SetRelayError, match="foreign key"):
        repair(other.url, maria.url, table="t")
    assert table(maria) == []


@pytest.mark.parametrize("action", ["SET NULL", "RESTRICT"])
@pytest.mark.parametrize("rows", [RING, "INSERT INTO t VALUES (1, 1)"], ids=["two", "one"])
def test_a_cycle_within_one_table_is_removed(truth, either, mend, action, rows):
    truth.sql(schema := TREE.format(f"ON DELETE {action}") + "INSERT INTO t VALUES (7, NULL);")
    either.sql(schema + rows)
    mend([truth.url, either.url])
    assert table(either) == [(7, None)]


@pytest.mark.parametrize("either", ["lite"], indirect=True)
def test_a_row_whose_link_is_cleared_is_not_taken_for_another(truth, either, mend):
    schema = (
        "CREATE TABLE t (id integer UNIQUE, up integer REFERENCES t (id) ON DELETE SET NULL);"
        "INSERT INTO t VALUES (NULL, NULL);"
    )
    truth.sql(schema)
    either.sql(f"{schema}{RING}; INSERT INTO t VALUES (NULL, 1)")
    mend([truth.url, either.url])
    assert table(either) == [(None, None)]


@pytest.mark.parametrize("either", ["maria"], indirect=True)
def test_a_child_may_spell_its_parent_in_another_case(truth, either, mend):
    # With a third column, the rows are read in the order of their keys, a child first.
    schema = (
        "CREATE TABLE t (id text PRIMARY KEY, up text, n int, FOREIGN KEY (up) REFERENCES t (id));"
    )
    truth.sql(f"{schema} INSERT INTO t VALUES ('m', NULL, 0), ('a', 'M', 0), ('z', 'M', 0)")
    either.sql(schema)
    mend([truth.url, either.url])
    assert table(either) == table(truth)


@pytest.mark.parametrize("either", ["maria"], indirect=True)
def test_keys_that_only_the_sessions_collation_confuses_are_both_found(truth, either, mend):
    for database, n in ((truth, 1), (either, 2)):
        database.sql(
            "CREATE TABLE t (id varchar(5) CHARACTER SET latin1 PRIMARY KEY, n integer);"
            f"INSERT INTO t VALUES ('A', {n}), ('ä', {n})"
        )
    mend([truth.url, either.url])
    assert table(either) == [("A", 1), ("ä", 1)]


def test_a_row_that_changes_its_parent_gives_up_a_unique_value_in_time(other, either):
    for database, rows in ((other, "(1, 6, 2), (2, 5, 1)"), (either, "(1, 5, 1)")):
        database.sql(
            "CREATE TABLE p (id integer PRIMARY KEY); INSERT INTO p VALUES (1), (2);"
            "CREATE TABLE t (id integer PRIMARY KEY, n integer UNIQUE, p int REFERENCES p (id));"
            f"INSERT INTO t VALUES {rows}"
        )
    repair(other.url, either.url, table="t")
    assert table(either) == table(other)


@pytest.mark.filterwarnings("ignore:.*differ only in case")
def test_a_script_is_refused_if_an_insert_would_find_its_key_taken(other, lite, tmp_path):
    for database, key in ((other, "B"), (lite, "b")):
        database.sql(
            "CREATE TABLE p (id text COLLATE NOCASE PRIMARY KEY);"
            "CREATE TABLE c (id integer PRIMARY KEY, p text REFERENCES p (id));"
            f"INSERT INTO p VALUES ('{key}'); INSERT INTO c VALUES (1, '{key}')"
        )
    options = {"policy": "from:1", "max_delete": "100%", "sql": tmp_path / "plan.sql"}
    with pytest.raises(Refused, match="only after the inserts"):
        setrelay.diff(other.url, lite.url, all_tables=True, **options)


def test_undo_brings_back_the_child_of_an_undecided_row(new_database):
    copies = [new_database("sqlite") for _ in range(3)]
    for n, copy in enumerate(copies):
        copy.sql(
            "CREATE TABLE p (id integer PRIMARY KEY, n integer);"
            "CREATE TABLE c (id integer PRIMARY KEY, p integer REFERENCES p (id));"
            f"INSERT INTO p VALUES (1, {n})"
        )
    copies[0].sql("INSERT INTO c VALUES (5, 1)")
    repair([copy.url for copy in copies], policy="majority", all_tables=True)
    assert table(copies[0], "c") == []
    assert not undo(copies[0].url).left
    assert table(copies[0], "c") == [(5, 1)]


@pytest.mark.parametrize("tables", [["t"], ["t", "heir"]], ids=" and ".join)
def test_an_heirs_rows_are_not_taken_for_its_parents(server, new_database, tables):
    truth = new_database("postgresql")
    schema = "CREATE TABLE t (id int PRIMARY KEY); CREATE TABLE heir () INHERITS (t);"
    for database, own in ((truth, 3 - len(tables)), (server, 3)):
        database.sql(f"{schema} INSERT INTO heir VALUES (1), (3); INSERT INTO t VALUES ({own})")
    repair(truth.url, server.url, table=tables)
    assert table(server, "ONLY t") == table(truth, "ONLY t")
    undo(server.url)
    assert (table(server, "ONLY t"), table(server, "heir")) == ([(3,)], [(1,), (3,)])
