"""What every engine does with a plan that deletes and updates, as a run and as a script."""

import pytest

import setrelay
from setrelay import SetRelayError
from tests.support.repairs import counts, repair, undo

KEYED = "CREATE TABLE t (id integer PRIMARY KEY, v text)"
FAMILY = """
CREATE TABLE p (id integer PRIMARY KEY);
CREATE TABLE c (id integer PRIMARY KEY, p integer, FOREIGN KEY (p) REFERENCES p (id) {});
INSERT INTO p VALUES (1);
"""


@pytest.fixture
def truth(either, new_database):
    return new_database(either.engine)


def both(truth, own, script, theirs, ours):
    for database, values in ((truth, theirs), (own, ours)):
        database.sql(f"{script}; INSERT INTO t VALUES {values}")
    return truth.url, own.url


def test_rows_are_added_removed_and_updated_and_undo_restores_them(truth, either):
    urls = both(truth, either, KEYED, "(1,'a'), (2,NULL), (3,'c')", "(1,'A'), (2,'b'), (4,NULL)")
    before = either.items()
    assert counts(repair(urls, table="t")[1]) == (1, 1, 2, 0)
    assert either.items() == truth.items()
    assert counts(undo(either.url)) == (1, 1, 2, 0)
    assert either.items() == before


def test_any_text_stays_text(truth, either, mend):
    texts = [
        "'); DROP TABLE t; --",
        "\\",
        "\\'",
        "a\n\\! touch x\n.quit\n",
        ":x $$ %s ?",
        "é😀\r\n\x1a",
    ]
    values = [f"'{text.replace(chr(39), chr(39) * 2)}'" for text in texts]
    theirs = ",".join(f"({place}, {value})" for place, value in enumerate(values * 2))
    ours = ",".join(f"({place}, {value})" for place, value in enumerate(values * 2, 7))
    mend(both(truth, either, KEYED, theirs, ours))
    assert either.items() == truth.items()


def test_values_of_every_kind_are_found_again(truth, either, mend):
    blob, time = {"postgresql": ("bytea", "timestamptz"), "mysql": ("blob", "datetime(3)")}.get(
        either.engine, ("blob", "timestamp")
    )
    table = (
        "CREATE TABLE t (id integer PRIMARY KEY, r real, f float, d decimal(8,2), b boolean, "
        f"j json, x {blob}, at {time}, day date, c char(4))"
    )
    data = "'\\x00ff'" if either.engine == "postgresql" else "X'00ff'"
    first = f"0.1, 1e-7, 1.50, TRUE, '{{\"a\": [1]}}', {data}, "
    first += "'2024-01-02 03:04:05.678', '2024-01-02', 'a'"
    second = "0.3, 2.2, -7, FALSE, '[]', NULL, '1999-01-01 00:00:00', NULL, 'b'"
    theirs, ours = (
        f"(1,{first}), (2,{second}), (3,{first})",
        f"(1,{second}), (2,{first}), (4,{first})",
    )
    mend(both(truth, either, table, theirs, ours))
    assert either.items() == truth.items()


def test_a_row_that_has_moved_on_is_left(truth, either, mend):
    urls = both(
        truth, either, KEYED, "(1,'a'), (2,'b'), (5,'e')", "(1,'x'), (2,'x'), (3,'x'), (4,'x')"
    )
    edits = "UPDATE t SET v = 'X' WHERE id IN (1, 3); INSERT INTO t VALUES (5, 'mine')"
    mend(urls, lambda: either.sql(edits))
    assert either.rows("SELECT * FROM t ORDER BY id") == [(1, "X"), (2, "b"), (3, "X"), (5, "mine")]


def test_every_copy_of_a_row_goes_and_comes_back(truth, either):
    table = "CREATE TABLE t (id integer, v text)"
    urls = both(truth, either, table, "(1,'a')", "(1,'a'), (1,'A'), (2,NULL), (2,NULL)")
    before = either.items()
    assert counts(repair(urls, table="t")[1]) == (0, 3, 0, 0)
    assert either.items() == truth.items()
    undo(either.url)
    assert either.items() == before


def test_a_plan_is_applied_whole_or_not_at_all(truth, either):
    truth.sql(f"{KEYED}; INSERT INTO t VALUES (1, 'a'), (2, 'bad')")
    either.sql(f"{KEYED[:-1]} CHECK (v <> 'bad')); INSERT INTO t VALUES (1,'x'), (2,'x'), (3,'x')")
    before = either.items()
    with pytest.raises(SetRelayError, match="refuses the row"):
        repair(truth.url, either.url, table="t")
    assert either.items() == before
    with pytest.raises(SetRelayError, match="no run to undo"):
        undo(either.url)


def test_a_unique_value_is_freed_before_it_is_taken(truth, either, mend):
    table = f"{KEYED[:-1]} UNIQUE)"
    theirs, ours = "(1,'b'), (2,'c'), (3,'d'), (5,'a')", "(1,'a'), (2,'b'), (3,'c'), (4,'d')"
    mend(both(truth, either, table, theirs, ours))
    assert either.items() == truth.items()


@pytest.mark.parametrize("action", ["", "ON DELETE CASCADE", "ON DELETE SET NULL"])
def test_a_delete_does_not_reach_outside_the_plan(truth, either, mend, action):
    truth.sql(FAMILY.format(action))
    either.sql(FAMILY.format(action) + "INSERT INTO p VALUES (2); INSERT INTO c VALUES (7, 2)")
    with pytest.raises(SetRelayError, match="that the plan leaves"):
        mend((truth.url, either.url), table="p")
    assert either.rows("SELECT * FROM c") == [(7, 2)]
    mend((truth.url, either.url), all_tables=True)
    assert (either.rows("SELECT * FROM p"), either.rows("SELECT * FROM c")) == ([(1,)], [])


def test_a_script_spares_a_parent_that_has_gained_a_child(truth, either, tmp_path):
    truth.sql(script := FAMILY.format("ON DELETE CASCADE"))
    either.sql(script + "INSERT INTO p VALUES (2)")
    setrelay.diff(truth.url, either.url, table="p", policy="from:1", sql=tmp_path / "plan.sql")
    either.sql("INSERT INTO c VALUES (7, 2)")
    assert either.run_script(tmp_path / "plan.sql").returncode == 0
    assert either.rows("SELECT * FROM c, p WHERE c.p = p.id") == [(7, 2, 2)]


def test_a_script_that_fails_changes_nothing(truth, either, tmp_path):
    urls = both(truth, either, f"{KEYED[:-1]} UNIQUE)", "(1,'a'), (2,'b')", "(1,'x'), (3,'x3')")
    setrelay.diff(urls, table="t", policy="from:1", max_delete=9, sql=tmp_path / "plan.sql")
    either.sql("INSERT INTO t VALUES (9, 'b')")
    before = either.items()
    assert either.run_script(tmp_path / "plan.sql").returncode
    assert either.items() == before


def test_columns_that_are_not_compared_stay_and_are_restored(truth, either):
    table = "CREATE TABLE t (id integer PRIMARY KEY, v text, own text)"
    urls = both(truth, either, table, "(1,'a','theirs')", "(1,'x','one'), (2,'x','two')")
    before = either.items()
    for options in ({"columns": "id,v"}, {"ignore_columns": "own"}):
        repair(urls, table="t", **options)
        assert either.rows("SELECT * FROM t") == [(1, "a", "one")]
        undo(either.url, "t")
        assert either.items() == before


def test_undo_leaves_later_edits_and_takes_a_run_whole(truth, either):
    for database, v in ((truth, "a"), (either, "x")):
        for table in "tu":
            rows = f"INSERT INTO {table} VALUES (1, '{v}'), (2, '{v}')"
            database.sql(f"{KEYED.replace(' t ', f' {table} ')}; {rows}")
    repair(truth.url, either.url, all_tables=True)
    either.sql("UPDATE u SET v = 'mine' WHERE id = 1")
    with pytest.raises(SetRelayError, match="changed t, u together"):
        undo(either.url, "t")
    assert counts(undo(either.url)) == (0, 0, 3, 1)
    assert either.rows("SELECT v FROM u ORDER BY id") == [("mine",), ("x",)]


def test_one_emptied_table_among_many_is_noticed(lite, other):
    many = ",".join(f"({number}, 'a')" for number in range(200))
    urls = both(other, lite, f"{KEYED}; CREATE TABLE u (id integer)", many, many)
    lite.sql("INSERT INTO u VALUES (1), (2)")
    with pytest.raises(SetRelayError, match="2 of the 2 items of u in"):
        setrelay.sync(urls, all_tables=True, policy="from:1")


def test_a_party_that_leaves_rows_out_cannot_be_followed(lite, other, relay):
    both(other, lite, KEYED, *["(1,'a'), (2,'b'), (3,'c')"] * 2)
    relay.party("diff", other.url, "a", 2, "--table", "t", "--where", "id > 1")
    relay.await_events("joined")
    follower = relay.party("sync", lite.url, "b", 2, "--table", "t", "--policy", "from:a")
    follower.finish().assert_error("disagree on --where")


def test_deletions_and_edits_spread_between_whole_databases(either, other):
    for database in (either, other):
        database.sql(
            FAMILY.format("") + "INSERT INTO p VALUES (2), (3); INSERT INTO c VALUES (7, 2), (8, 1)"
        )

    def sync():
        setrelay.sync(either.url, other.url, all_tables=True, policy="changes", max_delete=9)

    sync()
    either.sql("UPDATE c SET p = 3 WHERE id = 7; DELETE FROM p WHERE id = 2")
    other.sql("DELETE FROM c WHERE id = 8; INSERT INTO p VALUES (4)")
    sync()
    for database in (either, other):
        assert database.rows("SELECT * FROM c") == [(7, 3)]
        assert database.rows("SELECT * FROM p ORDER BY id") == [(1,), (3,), (4,)]


def test_an_emptied_table_is_stopped_where_it_is(lite, other):
    many = ",".join(f"({number}, 'a')" for number in range(200))
    urls = both(
        other, lite, f"{KEYED}; CREATE TABLE u (id integer); INSERT INTO u VALUES (1)", many, many
    )
    setrelay.sync(urls, all_tables=True, policy="changes")
    lite.sql("DELETE FROM u")
    with pytest.raises(SetRelayError, match=r"of u in .* gone from it"):
        setrelay.sync(urls, all_tables=True, policy="changes")
