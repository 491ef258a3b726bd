"""Tables that an application writes to while they are synced."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from party_client.sources.tables.engine import BATCH
from party_client.sources.tables.inserter import TableInserter
from setrelay.errors import InputError
from tests.support.processes import eventually
from tests.support.sources import add, open_table, reserve

UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
KEYS = {
    "primary": ("id int PRIMARY KEY, v text", {}),
    "unique": ("id int UNIQUE, v text", {"key": "id"}),
    "unenforced": ("id int, v text", {"key": "id"}),
}
# Whether a run has come to wait for a writer.
WAITING = {
    "postgresql": """
        SELECT 1 FROM pg_stat_activity WHERE application_name = 'setrelay'
        AND (wait_event_type = 'Lock' OR query LIKE '%pg_locks%')
    """,
    "mysql": """
        SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND info LIKE 'INSERT%'
        OR IS_USED_LOCK(CONCAT('setrelay ', LEFT(SHA2(CONCAT('`', DATABASE(), '`.`t`'), 256), 32)))
    """,
}


def two_copies(own, other, columns, theirs):
    for database in (own, other):
        database.sql(f"CREATE TABLE t ({columns})")
    other.sql(f"INSERT INTO t VALUES {theirs}")


@pytest.mark.parametrize("kind", KEYS)
def test_a_row_that_came_meanwhile_is_skipped_or_in_conflict(either, other, sync, kind):
    columns, reading = KEYS[kind]
    two_copies(either, other, columns, "(1, 'same'), (2, 'theirs'), (3, 'new')")
    script = "INSERT INTO t VALUES (1, 'same'), (2, 'mine')"
    report = sync(either, meanwhile=lambda: either.sql(script), **reading)
    assert (report.added, [each.key for each in report.conflicts]) == (1, [b'{"id":2}'])
    assert either.rows("SELECT * FROM t ORDER BY 1") == [(1, "same"), (2, "mine"), (3, "new")]


def test_a_key_that_is_not_the_primary_key(either, other, sync):
    two_copies(either, other, "id int PRIMARY KEY, v text", "(1, 'a'), (2, 'b'), (3, NULL)")
    report = sync(either, meanwhile=lambda: either.sql("INSERT INTO t VALUES (9, 'a')"), key="v")
    assert [each.key for each in report.conflicts] == [b'{"v":"a"}']
    assert either.rows("SELECT id FROM t ORDER BY 1") == [(2,), (3,), (9,)]


def test_with_no_key_the_whole_row_counts(either, other, sync):
    two_copies(either, other, "a int, b text, c json", "(1, NULL, '[]'), (1, 'x', '[]')")
    report = sync(either, meanwhile=lambda: either.sql("INSERT INTO t VALUES (1, NULL, '[ ]')"))
    assert (report.added, either.rows("SELECT count(*) FROM t")) == (1, [(2,)])


def test_a_key_that_is_the_same_once_normalized(either, other, sync):
    two_copies(either, other, "k text PRIMARY KEY, v int", "('abc', 1)")
    script = "INSERT INTO t VALUES ('ABC', 2)"
    report = sync(either, meanwhile=lambda: either.sql(script), normalize="casefold")
    assert (report.added, len(report.conflicts)) == (0, 1)


def test_a_key_that_sqlite_holds_in_another_spelling(lite, other, sync):
    columns = "k uuid, at timestamptz, PRIMARY KEY (k, at)"
    two_copies(lite, other, columns, f"('{UUID}', '2024-03-01 18:00:00+00:00')")
    script = f"INSERT INTO t VALUES ('{UUID.upper()}', '2024-03-01T18:00:00.000Z')"
    assert sync(lite, meanwhile=lambda: lite.sql(script)).added == 0


def test_a_row_of_this_run_is_never_taken_for_anothers(either, other, sync):
    either.sql("CREATE TABLE t (id int PRIMARY KEY, v real)")
    other.sql("CREATE TABLE t (id int PRIMARY KEY, v); INSERT INTO t VALUES (1, 1), (2, '2.0')")
    with pytest.raises(InputError, match="it would store v as 2"):
        sync(either)
    assert either.items() == []


def test_a_column_that_came_meanwhile(either, other, sync):
    two_copies(either, other, "id int", "(1)")
    with pytest.raises(InputError, match="changed during the round"):
        sync(either, meanwhile=lambda: either.sql("ALTER TABLE t ADD v text"))


@pytest.mark.parametrize("kind", KEYS)
@pytest.mark.parametrize(("value", "conflicts"), [("mine", 1), ("theirs", 0)])
def test_a_rival_that_commits_during_the_insert(
    served, other, sync, monkeypatch, kind, value, conflicts
):
    columns, reading = KEYS[kind]
    two_copies(served, other, columns, "(1, 'theirs'), (2, 'new')")
    look, scripts = TableInserter.recheck, [f"INSERT INTO t VALUES (1, '{value}')"]

    def look_too_early(insertion):
        look(insertion)
        if scripts:
            served.sql(scripts.pop())

    monkeypatch.setattr(TableInserter, "recheck", look_too_early)
    report = sync(served, **reading)
    assert (report.added, len(report.conflicts)) == (1, conflicts)
    assert served.rows("SELECT * FROM t ORDER BY 1") == [(1, value), (2, "new")]


@pytest.mark.parametrize("kind", KEYS)
def test_a_rival_whose_transaction_is_still_open(served, other, sync, kind):
    columns, reading = KEYS[kind]
    two_copies(served, other, columns, "(1, 'theirs')")
    with closing(served.connect()) as application, ThreadPoolExecutor() as pool:
        application.execute("BEGIN; INSERT INTO t VALUES (1, 'mine')")
        running = pool.submit(sync, served, **reading)
        eventually(lambda: served.rows(WAITING[served.engine]))
        application.execute("COMMIT")
        assert len(running.result().conflicts) == 1
    assert served.rows("SELECT * FROM t") == [(1, "mine")]


@pytest.mark.slow
def test_no_write_of_a_busy_application_fails_or_is_lost(either, other, sync):
    either.sql(f"CREATE TABLE t (id {either.counter} PRIMARY KEY, v text)")
    other.sql("CREATE TABLE t (id integer PRIMARY KEY, v text)")
    stop = threading.Event()

    def application(name):
        written = set()
        with closing(either.connect()) as connection:
            while not stop.wait(0.002):
                written.add(value := f"{name}{len(written)}")
                connection.execute(f"INSERT INTO t (v) VALUES ('{value}')")
        return written

    added = 0
    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(application, name) for name in "ab"]
        try:
            for _ in range(6):
                # From the very numbers that the application is about to take.
                [(last,)] = either.rows("SELECT coalesce(max(id), 0) FROM t")
                ids = ", ".join(f"({last + n}, 'theirs')" for n in range(1, 3000, 2))
                other.sql(f"INSERT OR IGNORE INTO t VALUES {ids}")
                added += sync(either).added
        finally:
            stop.set()
    written = set.union(*(writer.result() for writer in writers))
    held = [value for (value,) in either.rows("SELECT v FROM t")]
    assert sorted(value for value in held if value != "theirs") == sorted(written)
    assert held.count("theirs") == added > 0


def test_the_lock_knows_a_table_by_any_spelling(either, tmp_path):
    either.sql("CREATE TABLE t (id int); CREATE TABLE u (id int)")
    if either.engine == "sqlite":
        (tmp_path / "link").symlink_to(either.url.removeprefix("sqlite:///"))
        url = f"sqlite:///{tmp_path}/link"
    elif either.engine == "mysql":
        url = either.url.replace("127.0.0.1", "localhost")
    else:
        url = "/?dbname=".join(either.url.rsplit("/", 1))
    with either.table().reserve("g"):
        reserve(open_table(url, "u", print, 0.1))
        with pytest.raises(InputError, match="another run"):
            reserve(open_table(url, "T", print, 0.1))


@pytest.mark.parametrize("mode", ["DELETE", "WAL"])
def test_sqlite_is_read_from_one_snapshot_and_lets_writers_in(lite, mode):
    lite.sql(
        f"PRAGMA journal_mode = {mode}; CREATE TABLE t AS WITH RECURSIVE n (i) AS "
        f"(SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {3 * BATCH}) SELECT i FROM n"
    )
    batches = lite.table().read()
    first = next(batches)
    with closing(lite.connect(timeout=0)) as application:
        application.execute("DELETE FROM t")
    assert len(first) + sum(map(len, batches)) == 3 * BATCH


@pytest.mark.slow
def test_sqlite_is_read_even_with_no_room_for_a_copy(lite, other, shell):
    for database in (lite, other):
        database.sql("CREATE TABLE t (v); INSERT INTO t VALUES (zeroblob(5000000))")
    cap = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100000, 100000))"
    finished = shell.run("diff", lite.url, other.url, "--table", "t", patch=cap)
    assert (finished.status, "SQLITE_TMPDIR" in finished.err) == (0, True), finished.err


def test_a_journal_left_by_a_crash_is_named(lite, other, tmp_path):
    other.sql("CREATE TABLE t (v); INSERT INTO t VALUES (1)")
    with closing(other.connect()) as crashing:
        crashing.executescript(
            "PRAGMA cache_size = 1; BEGIN; INSERT INTO t VALUES (zeroblob(1000000))"
        )
        for suffix in ("", "-journal"):
            shutil.copy(tmp_path / f"other.db{suffix}", lite.url[len("sqlite:///") :] + suffix)
    with pytest.raises(InputError, match=r"crashed .*-journal\nDo not delete"):
        lite.items()
    reserve(lite.table())
    assert lite.items() == [b'{"v":1}']


@pytest.mark.parametrize("clause", ["", "ON CONFLICT REPLACE"])
def test_an_sqlite_triggers_own_conflict_clause_holds(lite, clause):
    lite.sql(
        f"CREATE TABLE t (id int PRIMARY KEY, u UNIQUE {clause}, tag);"
        "CREATE TABLE tags (n UNIQUE);"
        "CREATE TRIGGER g AFTER INSERT ON t BEGIN INSERT OR IGNORE INTO tags VALUES (new.tag); END"
    )
    add(lite.table(), [b'{"id":1,"tag":"x","u":1}', b'{"id":2,"tag":"x","u":2}'])
    assert lite.rows("SELECT * FROM tags") == [("x",)]
    assert "UNIQUE constraint failed: t.u" in lite.refusal(b'{"id":3,"tag":"x","u":2}')


def test_an_sqlite_view_replaces_no_row_beneath_it(lite):
    lite.sql(
        "CREATE TABLE base (k UNIQUE ON CONFLICT REPLACE, v); CREATE VIEW t AS SELECT * FROM base;"
        "CREATE TRIGGER g INSTEAD OF INSERT ON t BEGIN INSERT INTO base VALUES (new.k, new.v); END"
    )
    add(lite.table(), [b'{"k":1,"v":1}'])
    assert "UNIQUE" in lite.refusal(b'{"k":1,"v":2}')


def test_an_sqlite_trigger_that_rolls_back_names_its_row(lite):
    lite.sql(
        "CREATE TABLE t (v); CREATE TRIGGER g BEFORE INSERT ON t WHEN new.v = 2 "
        "BEGIN SELECT RAISE(ROLLBACK, 'not two'); END"
    )
    assert lite.refusal(b'{"v":1}', b'{"v":2}').endswith('{"v":2}: not two')
