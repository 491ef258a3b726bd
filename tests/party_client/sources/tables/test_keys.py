"""Foreign keys, unique values and sequences under deletes and updates, as a run and as a script."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import setrelay
from setrelay.errors import Refused
from tests.support.repairs import repair, undo

CODES = """
CREATE TABLE p (id integer PRIMARY KEY, code integer UNIQUE);
CREATE TABLE c (id integer PRIMARY KEY, code integer,
    FOREIGN KEY (code) REFERENCES p (code) ON UPDATE CASCADE ON DELETE CASCADE);
"""


def contents(database, *tables):
    return [database.rows(f"SELECT * FROM {table} ORDER BY 1") for table in tables]


def plan_for(truth, own, path, **options):
    setrelay.diff(truth.url, own.url, policy="from:1", max_delete="100%", sql=path, **options)
    return path


def make_cycle(database, rows):
    """Teams and players that refer to one another. `rows` are the ids of such pairs."""
    captain = "FOREIGN KEY (captain) REFERENCES players (id) ON DELETE CASCADE"
    is_lite = database.engine == "sqlite"
    database.sql(
        f"CREATE TABLE teams (id integer PRIMARY KEY, captain integer {f', {captain}' * is_lite});"
        "CREATE TABLE players (id integer PRIMARY KEY, team integer,"
        " FOREIGN KEY (team) REFERENCES teams (id) ON DELETE CASCADE);"
        + f"ALTER TABLE teams ADD {captain};" * (not is_lite)
        + "".join(
            f"INSERT INTO teams VALUES ({n}, NULL); INSERT INTO players VALUES ({n}, {n});"
            for n in rows
        )
        + "UPDATE teams SET captain = id"
    )


@pytest.mark.slow
def test_a_changed_key_takes_along_only_the_children_of_the_plan(either, other, mend):
    other.sql(f"{CODES} INSERT INTO p VALUES (1, 20); INSERT INTO c VALUES (7, 20)")
    either.sql(f"{CODES} INSERT INTO p VALUES (1, 10); INSERT INTO c VALUES (7, 10)")
    with pytest.raises(Refused, match="that the plan leaves"):
        mend((other.url, either.url), table="p")
    assert contents(either, "p", "c") == [[(1, 10)], [(7, 10)]]
    mend((other.url, either.url), all_tables=True)
    assert contents(either, "p", "c") == [[(1, 20)], [(7, 20)]]


def test_keys_that_pass_from_parent_to_parent_are_refused(lite, other):
    other.sql(f"{CODES} INSERT INTO p VALUES (1, 20), (2, 30); INSERT INTO c VALUES (7, 20)")
    lite.sql(f"{CODES} INSERT INTO p VALUES (1, 10), (2, 20); INSERT INTO c VALUES (7, 10)")
    with pytest.raises(Refused, match="pass from one row to another"):
        repair(other.url, lite.url, all_tables=True)


@pytest.mark.parametrize("fixture", ["lite", "server"])
def test_a_key_to_a_generated_column_guards_only_its_inputs(request, other, fixture):
    own = request.getfixturevalue(fixture)
    other.sql("CREATE TABLE p (id integer PRIMARY KEY, n integer, v integer)")
    other.sql("INSERT INTO p VALUES (1, 6, 1)")
    own.sql(
        "CREATE TABLE p (id integer PRIMARY KEY, n integer, v integer,"
        " code integer GENERATED ALWAYS AS (N * 2) STORED UNIQUE);"
        "CREATE TABLE c (code integer REFERENCES P (CODE) ON UPDATE SET NULL);"
        "INSERT INTO p VALUES (1, 5, 0); INSERT INTO c VALUES (10)"
    )
    with pytest.raises(Refused, match="rows of c that the plan leaves"):
        repair(other.url, own.url, table="p")
    other.sql("UPDATE p SET n = 5")
    repair(other.url, own.url, table="p")
    assert contents(own, "p", "c") == [[(1, 5, 1, 10)], [(10,)]]


@pytest.mark.parametrize("either", ["server"], indirect=True)
def test_two_rows_swap_a_deferrable_unique_value(either, other, mend):
    other.sql("CREATE TABLE t (id integer PRIMARY KEY, v integer)")
    other.sql("INSERT INTO t VALUES (1, 2), (2, 1)")
    either.sql("CREATE TABLE t (id integer PRIMARY KEY, v integer UNIQUE DEFERRABLE)")
    either.sql("INSERT INTO t VALUES (1, 1), (2, 2)")
    mend((other.url, either.url))
    assert contents(either, "t") == [[(1, 2), (2, 1)]]


def test_numbering_goes_on_past_an_updated_id(either, other, mend):
    other.sql("CREATE TABLE t (id integer PRIMARY KEY, email text); INSERT INTO t VALUES (4, 'a')")
    either.sql(f"CREATE TABLE t (id {either.counter} PRIMARY KEY, email text)")
    either.sql("INSERT INTO t (email) VALUES ('a')")
    mend((other.url, either.url), table="t", key="email")
    either.sql("INSERT INTO t (email) VALUES ('b')")
    [first, (number, _)] = contents(either, "t")[0]
    assert first == (4, "a") and number > 4


@pytest.mark.slow
def test_a_script_stops_if_a_cycle_of_rows_has_gained_a_child(either, other, tmp_path):
    make_cycle(other, [1])
    make_cycle(either, [1, 2])
    plan = plan_for(other, either, tmp_path / "plan.sql", all_tables=True)
    either.sql("INSERT INTO players VALUES (9, 2)")
    before, done = contents(either, "teams", "players"), either.run_script(plan)
    assert done.returncode and b"a row outside the plan" in done.stderr
    assert contents(either, "teams", "players") == before
    either.sql("DELETE FROM players WHERE id = 9")
    for _ in range(2):
        assert either.run_script(plan).returncode == 0
        assert contents(either, "teams", "players") == [[(1, 1)], [(1, 1)]]


@pytest.mark.slow
def test_a_cycle_of_rows_goes_and_comes_back(either, other):
    make_cycle(other, [1])
    make_cycle(either, [1, 2])
    repair(other.url, either.url, all_tables=True)
    assert contents(either, "teams", "players") == [[(1, 1)], [(1, 1)]]
    undo(either.url)
    assert contents(either, "teams", "players") == [[(1, 1), (2, 2)]] * 2


@pytest.mark.slow
def test_a_script_commits_no_orphan_into_a_cycle(either, other, tmp_path):
    make_cycle(other, [1, 2])
    other.sql("INSERT INTO players VALUES (9, 1)")
    make_cycle(either, [1])
    plan = plan_for(other, either, tmp_path / "plan.sql", all_tables=True)
    either.sql("UPDATE teams SET captain = NULL; DELETE FROM players; DELETE FROM teams")
    assert either.run_script(plan).returncode
    assert contents(either, "teams", "players") == [[], []]


@pytest.mark.slow
def test_a_script_spares_a_parent_whose_child_is_not_yet_committed(served, other, tmp_path):
    other.sql(f"{CODES} INSERT INTO p VALUES (1, 10)")
    served.sql(f"{CODES} INSERT INTO p VALUES (1, 10), (2, 20)")
    plan = plan_for(other, served, tmp_path / "plan.sql", table="p")
    waiting = {
        "postgresql": "SELECT 1 FROM pg_locks WHERE NOT granted",
        "mysql": "SELECT 1 FROM information_schema.innodb_trx WHERE trx_state = 'LOCK WAIT'",
    }[served.engine]
    with closing(served.connect()) as application, ThreadPoolExecutor() as pool:
        application.execute("BEGIN")
        application.execute("INSERT INTO c VALUES (7, 20)")
        script = pool.submit(served.run_script, plan)
        while not (script.done() or served.rows(waiting)):
            time.sleep(0.15)
        application.execute("COMMIT")
        assert script.result().returncode == 0
    assert contents(served, "p", "c") == [[(1, 10), (2, 20)], [(7, 20)]]
