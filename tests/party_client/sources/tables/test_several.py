"""Several tables in one run, and some of a table's columns or rows."""

import re

import pytest

import setrelay

SHOP = """
CREATE TABLE z_customers (id int PRIMARY KEY, name varchar(20));
CREATE TABLE a_orders (id int PRIMARY KEY, customer int,
    FOREIGN KEY (customer) REFERENCES z_customers (id));
"""
CYCLE = """
CREATE TABLE teams (id int PRIMARY KEY, captain int NOT NULL {});
CREATE TABLE players (id int PRIMARY KEY, team int NOT NULL,
    FOREIGN KEY (team) REFERENCES teams (id));
"""
BO = "INSERT INTO z_customers VALUES (2, 'Bo')"
CAPTAIN = "FOREIGN KEY (captain) REFERENCES players (id)"


@pytest.fixture
def run(shell, either, other, state_folder):
    def run(command, *flags):
        return shell.run(command, either.url, other.url, *flags)

    return run


def test_parents_go_first_and_each_table_is_reported(either, other, run):
    either.sql(f"{SHOP} INSERT INTO z_customers VALUES (1, 'Ada')")
    other.sql(
        f"{SHOP} INSERT INTO z_customers VALUES (1, 'Ada'); {BO};INSERT INTO a_orders VALUES (9, 2)"
    )
    assert re.search(r"a_orders +1 +1 +0\nz_customers +2 +1 +0", run("diff", "--all-tables").out)
    alone = run("sync", "--table", "a_orders")
    alone.assert_error("z_customers", "both in one run")
    report = run("sync", "--table", "z_customers", "--table", "a_orders", "--json").report
    figures = [(each["table"], each["size"], each["union"], each["added"]) for each in report]
    assert figures == [
        ("a_orders", 0, 1, 1),
        ("z_customers", 1, 2, 1),
        ("a_orders", 1, 1, 0),
        ("z_customers", 2, 2, 0),
    ]
    assert report[0]["missing"][0]["item"] == '{"customer":2,"id":9}'
    assert "2 tables, 3 items, all equal" in run("diff", "--all-tables").out


def test_a_refused_row_leaves_every_table_as_it_was(either, other, run):
    either.sql(SHOP.replace("customer int,", "customer int CHECK (customer < 2),"))
    other.sql(
        f"{SHOP} INSERT INTO z_customers VALUES (2, 'Bo'); INSERT INTO a_orders VALUES (9, 2)"
    )
    run("sync", "--all-tables").assert_error("a_orders", "No row was added")
    assert either.items("z_customers") == []


def test_children_of_a_conflict_are_held_back_in_the_same_run(either, other, run):
    either.sql(f"{SHOP} INSERT INTO z_customers VALUES (1, 'Ada')")
    other.sql(
        f"{SHOP} INSERT INTO z_customers VALUES (1, 'Al'); {BO};"
        "INSERT INTO a_orders VALUES (8, 1), (9, 2)"
    )
    finished = run("sync", "--all-tables")
    assert finished.status == 1 and "id 1: name Ada on" in finished.out
    assert either.items("a_orders") == [b'{"customer":2,"id":9}']


@pytest.mark.parametrize("orphan", [False, True])
def test_tables_that_refer_to_each_other(either, other, run, orphan):
    if either.url.startswith("sqlite"):
        either.sql(CYCLE.format(f", {CAPTAIN}"))
    else:
        either.sql(f"{CYCLE.format('')} ALTER TABLE teams ADD {CAPTAIN}")
    other.sql(
        f"{CYCLE.format('')} INSERT INTO teams VALUES (1, {7 + orphan});"
        "INSERT INTO players VALUES (7, 1)"
    )
    finished = run("sync", "--all-tables")
    assert (finished.status, len(either.items("teams"))) == ((2, 0) if orphan else (0, 1))
    assert len(either.items("players")) == (not orphan)


def test_a_table_that_is_missing_or_has_other_columns_is_named(either, other, run):
    either.sql("CREATE TABLE a (x int); CREATE TABLE b (x int); CREATE TABLE c (x int)")
    other.sql("CREATE TABLE a (x int); CREATE TABLE b (y int); CREATE TABLE d (x int)")
    run("diff", "--all-tables").assert_error("d only here; c missing here; b with other columns")


def test_names_that_differ_in_case_and_underscores(either, other, run):
    either.sql(
        "CREATE TABLE media_type (media_type_id int PRIMARY KEY, a_z text); CREATE TABLE b (x int)"
    )
    other.sql(
        "CREATE TABLE MediaType (MediaTypeId int PRIMARY KEY, AZ text); CREATE TABLE B (X int);"
        "INSERT INTO MediaType VALUES (1, 'x')"
    )
    run("diff", "--all-tables").assert_error("--normalize names")
    assert run("sync", "--all-tables", "--normalize", "names").status == 0
    assert either.items("media_type") == [b'{"a_z":"x","media_type_id":1}']
    assert run("diff", "--table", "MediaType", "--normalize", "names").status == 0


def test_ignored_columns_keep_their_holders_values_unless_they_fill_themselves(either, other, run):
    table = "CREATE TABLE t (id int PRIMARY KEY, seen int NOT NULL, made int DEFAULT 5{});"
    either.sql(f"{table.format('')} INSERT INTO t VALUES (1, 10, 10)")
    other.sql(f"{table.format(', extra int')} INSERT INTO t VALUES (1, 20, 20, 0), (2, 30, 30, 0)")
    assert run("sync", "--table", "t", "--ignore-columns", "seen,made,extra").status == 0
    assert either.rows("SELECT * FROM t ORDER BY id") == [(1, 10, 10), (2, 30, 5)]


def test_only_some_columns_and_rows(either, other, run):
    either.sql(
        "CREATE TABLE t (id int PRIMARY KEY, v int, own int DEFAULT 5);"
        "INSERT INTO t VALUES (9, 9, 9)"
    )
    other.sql("CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 1), (8, 8)")
    assert (
        run("sync", "--table", "t", "--columns", "id,v", "--where", "id < 5 -- small").status == 0
    )
    assert either.rows("SELECT * FROM t ORDER BY id") == [(1, 1, 5), (9, 9, 9)]
    assert len(other.items()) == 2
    run("diff", "--table", "t", "--columns", "id,nope").assert_error("no column 'nope'")


def test_a_trigger_that_sets_a_column_is_named_with_the_flag(shell, lite, other):
    table = "CREATE TABLE t (id int PRIMARY KEY, touched int);"
    lite.sql(f"{table} CREATE TRIGGER touch AFTER INSERT ON t BEGIN UPDATE t SET touched = 99; END")
    other.sql(f"{table} INSERT INTO t VALUES (1, 1)")
    words = ("sync", lite.url, other.url, "--table", "t")
    shell.run(*words).assert_error("triggers are touch", "--ignore-columns touched")
    assert shell.run(*words, "--ignore-columns", "touched").status == 0
    assert lite.rows("SELECT * FROM t") == [(1, 99)]


def test_a_surrogate_id_beside_a_unique_name(either, other, run):
    numbered = {"p": "serial", "m": "int AUTO_INCREMENT", "s": "integer"}[either.url[0]]
    for database, kind, name in ((either, numbered, "ada"), (other, "integer", "bo")):
        database.sql(f"CREATE TABLE t (id {kind} PRIMARY KEY, name varchar(9) UNIQUE)")
        database.sql(f"INSERT INTO t (name) VALUES ('{name}')")
    assert run("sync", "--table", "t", "--ignore-columns", "id").status == 0
    assert either.rows("SELECT * FROM t ORDER BY id") == [(1, "ada"), (2, "bo")]


def test_an_id_that_others_refer_to_cannot_be_ignored(either, other, run):
    either.sql(SHOP)
    other.sql(f"{SHOP} {BO}; INSERT INTO a_orders VALUES (9, 2)")
    run("sync", "--all-tables", "--ignore-columns", "id").assert_error("that is ignored")


def test_an_export_against_its_table(shell, either):
    either.sql(
        "CREATE TABLE t (id int, total numeric(9, 2), paid boolean, at timestamp NULL, note text);"
        "INSERT INTO t VALUES (1, 1.5, true, '2024-03-01 18:00:00', NULL)"
    )
    export = shell.folder / "t.csv"
    words = ("diff", either.url, export, "--table", "t")
    zone = "Z" if either.url.startswith("mysql") else ""
    for total, status in (("1.50", 0), ("1.51", 1)):
        export.write_text(f"id,total,paid,at,note\n1,{total},true,2024-03-01T18:00:00.000{zone},\n")
        assert shell.run(*words, "--normalize", "values").status == status
    shell.run(*words).assert_error("--normalize values")
    shell.run("sync", *words[1:], "--normalize", "values").assert_error("only compares")


def test_a_view_is_found_by_its_normalized_name(either, other):
    either.sql("CREATE TABLE b (x int); CREATE VIEW media_type AS SELECT x AS a_z FROM b")
    other.sql("CREATE TABLE MediaType (AZ int); INSERT INTO MediaType VALUES (1)")
    own, _ = setrelay.diff(either.url, other.url, table="MediaType", normalize="names")
    assert [each.item for each in own.result.missing] == [b'{"az":1}']
