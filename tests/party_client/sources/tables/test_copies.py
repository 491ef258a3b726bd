"""Counts of copies in a table with no key, and the undo record of a repair."""

from collections import Counter
from contextlib import nullcontext

import pytest

import setrelay
from party_client.index.local import LocalIndex
from party_client.options import SourceOptions
from party_client.sources.edits import Edits
from party_client.sources.registry import open_source
from party_client.sources.undo_record import Change
from tests.support.repairs import repair
from tests.support.sources import Fixed

A, B, C = b'{"v":"a"}', b'{"v":"b"}', b'{"v":"c"}'


def fill(database, letters):
    listed = ",".join("(NULL)" if letter == "-" else f"('{letter}')" for letter in letters)
    database.sql(f"CREATE TABLE t (v text); INSERT INTO t VALUES {listed}")


def held(database):
    return Counter(v or "-" for (v,) in database.rows("SELECT v FROM t"))


def write(source, added=(), successors=None, counts=None):
    """What `repair` returns, and the changes that it records."""
    runs, hashes = [], LocalIndex([], bytes(16)).hashes
    edits = Edits(
        successors or {}, hashes, {}, lambda run: nullcontext(runs.append(run)), counts=counts or {}
    )
    found = source.repair(Fixed(list(added)), edits)
    return found, Counter(change for run in runs for change in run.changes)


def test_each_copy_that_comes_or_goes_is_recorded(either):
    fill(either, "aaabbA")
    found, changes = write(either.table(), [C], counts={A: 1, B: 7, C: 2, b'{"v":"d"}': 2})
    assert held(either) == {"a": 1, "b": 7, "c": 2, "A": 1}
    assert found == {A: 2, B: 5, C: 1}
    assert changes == {
        Change("t", A, None, None, 1): 2,
        Change("t", None, B, None, 2): 5,
        Change("t", None, C): 2,
    }


def test_a_repair_that_only_adds_is_recorded(lite):
    fill(lite, "a")
    assert write(lite.table(), [B]) == ({}, {Change("t", None, B): 1})
    assert write(lite.table(), counts={B: 1}) == ({}, {})


def test_a_copy_that_is_updated_and_removed_is_recorded_as_removed(lite):
    fill(lite, "aa")
    _, changes = write(lite.table(), successors={A: B}, counts={B: 1})
    assert (held(lite), changes) == ({"b": 1}, {Change("t", A, B): 1, Change("t", A, None): 1})


def test_copies_that_differ_in_an_ignored_column_are_recorded_whole(lite):
    lite.sql("CREATE TABLE t (id integer PRIMARY KEY, v text)")
    lite.sql("INSERT INTO t VALUES (1, 'a'), (2, 'a'), (3, 'b')")
    options = SourceOptions(table=["t"], ignore_columns="id")
    hashes = LocalIndex([], bytes(16)).hashes
    source, runs = open_source(lite.url, options, lite.warnings.append), []

    def without_ids(items):
        return hashes(type(items).of([b"{" + item[item.index(b'"v"') :] for item in items]))

    counts = {b'{"id":1,"v":"a"}': 1, b'{"id":3,"v":"b"}': 4}
    keep = lambda run: nullcontext(runs.append(run))  # noqa: E731
    source.repair(Fixed([]), Edits({}, without_ids, {}, keep, counts=counts))
    assert lite.rows("SELECT * FROM t") == [(1, "a"), (3, "b"), (4, "b"), (5, "b"), (6, "b")]
    assert runs[0].changes == [
        Change("t", b'{"id":2,"v":"a"}', None),
        *(Change("t", None, b'{"id":%d,"v":"b"}' % number) for number in (4, 5, 6)),
    ]


def test_a_script_mends_the_counts_once(either, other, tmp_path):
    fill(other, "abbbbbccc--")
    fill(either, "aaabbdd---")
    plan = tmp_path / "plan.sql"
    setrelay.diff(other.url, either.url, table="t", policy="from:1", max_delete="100%", sql=plan)
    for _ in range(2):
        assert either.run_script(plan).returncode == 0
        assert held(either) == held(other)


@pytest.mark.slow
def test_copies_in_two_partitions_and_of_nan(server, new_database):
    truth = new_database("postgresql")
    for database in (truth, server):
        database.sql(
            "CREATE TABLE t (k int, f float8) PARTITION BY LIST (k);"
            "CREATE TABLE one PARTITION OF t FOR VALUES IN (1);"
            "CREATE TABLE two PARTITION OF t FOR VALUES IN (2);"
            "INSERT INTO t VALUES (1, 0), (2, 0), (2, 0)"
        )
    server.sql("INSERT INTO t VALUES (1, 0), (1, 'NaN'), (1, 'NaN')")
    repair(truth.url, server.url, table="t")
    assert server.rows("SELECT * FROM t ORDER BY 1") == [(1, 0), (2, 0), (2, 0)]
