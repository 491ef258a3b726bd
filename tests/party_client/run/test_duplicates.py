"""Repeated rows, against plain Counters."""

import random
import sqlite3
import warnings
from collections import Counter
from contextlib import closing

import pytest

import setrelay
from tests.support.fleet import Fleet
from tests.support.marks import first_is_quick
from tests.support.processes import eventually
from tests.support.repairs import counts, repair, undo


class Table:
    def __init__(self, path, rows):
        self.path, self.source = path, f"sqlite:///{path}"
        self.sql("CREATE TABLE t (id int, v text)")
        self.add(rows)

    def sql(self, statement, *arguments):
        with closing(sqlite3.connect(self.path, 30)) as db, db:
            return db.execute(statement, arguments).fetchall()

    def add(self, rows):
        with closing(sqlite3.connect(self.path, 30)) as db, db:
            db.executemany("INSERT INTO t VALUES (?, ?)", rows)

    def rows(self):
        return Counter(self.sql("SELECT * FROM t"))


class Csv:
    def __init__(self, path, rows):
        self.source = path.with_suffix(".csv")
        self.source.write_text("".join(f"{a},{b}\n" for a, b in [("id", "v"), *rows]))

    def rows(self):
        cells = (line.split(",") for line in self.source.read_text().splitlines()[1:])
        return Counter((int(a), b) for a, b in cells)


ROWS = [(1, "a"), (2, "b"), (3, "c")]
WAYS = {
    "table": (Table, {"table": "t"}),
    "all tables": (Table, {"all_tables": True}),
    "normalized": (Table, {"table": "t", "normalize": "casefold"}),
    "csv": (Csv, {"duplicates": "count"}),
}


def expected(policy, held):
    if policy == "from:1":
        return held[0]
    rows = sum(held, Counter())
    place = -1 if policy == "union" else 1  # the greatest, or the median
    return +Counter({row: sorted(each[row] for each in held)[place] for row in rows})


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("policy", ["union", "from:1", "majority"])
@pytest.mark.parametrize("seed", first_is_quick(range(3)))
def test_each_policy_mends_the_counts_and_undo_brings_them_back(tmp_path, way, policy, seed):
    dice, (kind, options) = random.Random(seed), WAYS[way]
    held = [+Counter({(n, f"v{n}"): dice.randrange(4) for n in range(12)}) for _ in "abc"]
    copies = [kind(tmp_path / n, list(h.elements())) for n, h in zip("abc", held, strict=True)]
    sources, wanted = [each.source for each in copies], expected(policy, held)
    reports = repair(sources, policy=policy, **options)
    assert [each.rows() for each in copies] == [wanted] * 3
    for report, own in zip(reports, held, strict=True):
        more, fewer = (wanted - own).total(), (own - wanted).total()
        assert counts(report) == (more, fewer, 0, 0)
        assert (len(report.plan.add), len(report.plan.remove)) == (more, fewer)
        assert len(report.result.missing) == (expected("union", held) - own).total()
    assert not setrelay.diff(sources, **options)[0].result.difference
    if policy != "union":
        undo(sources[1])
        assert copies[1].rows() == held[1]


@pytest.mark.parametrize("kind", [Table, Csv])
@pytest.mark.parametrize(("theirs", "ours"), [(1, 3), (3, 1), (2, 2), (2, 3)])
def test_a_repeated_row_that_is_also_updated(tmp_path, kind, theirs, ours):
    truth = kind(tmp_path / "a", [(1, "new")] * theirs + ROWS[1:])
    copy = kind(tmp_path / "b", [(1, "old")] * ours + ROWS[1:])
    options, before = {"table": "t"} if kind is Table else {"duplicates": "count"}, copy.rows()
    report = repair(truth.source, copy.source, key="id", **options)[1]
    assert (copy.rows(), report.is_settled) == (truth.rows(), True)
    assert len(report.plan.update) == min(theirs, ours)
    undo(copy.source)
    assert copy.rows() == before


def test_a_table_that_was_loaded_twice(shell):
    once, twice = Table(shell.folder / "a", ROWS), Table(shell.folder / "b", ROWS * 2)
    both = (once.source, twice.source, "--table", "t")
    finished = shell.run("diff", *both, "--json")
    assert (finished.status, finished.report[0]["difference"]) == (1, 3)
    assert finished.report[0]["missing"][0]["item"] == '{"id":1,"v":"a"}'
    ignored = shell.run("diff", *both, "--duplicates", "ignore")
    assert (ignored.status, ignored.err) == (0, "")
    assert "all equal" in ignored.out
    assert shell.run("sync", *both, "--policy=from:1", "--max-delete=2").status == 2
    assert shell.run("sync", *both, "--policy=from:1").status == 0
    assert twice.rows() == once.rows()
    shell.run("diff", *both, "--duplicates", "all").assert_error("count or ignore")


@pytest.mark.parametrize("flags", [(), ("--secret-file", "secret")])
def test_through_a_relay(shell, relay, flags):
    (shell.folder / "secret").write_text("s")
    truth, copy = Table(shell.folder / "a", ROWS + ROWS[:1]), Table(shell.folder / "b", ROWS * 3)
    flags += ("--table=t", "--policy=from:a", "--max-delete=9")
    parties = [relay.party("sync", t.source, t.path.name, 2, *flags) for t in (truth, copy)]
    assert [(each.finish().status, each.finish().err) for each in parties] == [(0, "")] * 2
    assert copy.rows() == truth.rows() == Counter(ROWS + ROWS[:1])


def test_a_copy_that_is_deleted_or_added_spreads_under_policy_changes(tmp_path):
    a, b = Table(tmp_path / "a", ROWS * 2), Table(tmp_path / "b", ROWS * 2)
    repair(a.source, b.source, table="t", policy="changes")
    a.sql("DELETE FROM t WHERE rowid = 1")
    b.add(ROWS[2:])
    for _ in range(2):
        repair(a.source, b.source, table="t", policy="changes")
        assert a.rows() == b.rows() == dict(zip(ROWS, (1, 2, 3), strict=True))
    with pytest.raises(setrelay.SetRelayError, match="made with other `duplicates`"):
        repair(a.source, b.source, table="t", policy="changes", duplicates="ignore")


def test_watchers_mend_the_count(shell, relay):
    a, b = Table(shell.folder / "a", ROWS * 2), Table(shell.folder / "b", ROWS)
    fleet = Fleet(shell, relay, "--table=t")
    for table in (a, b):
        fleet.start([table.path.name], source=table.source)
    eventually(lambda: b.rows() == Counter(ROWS * 2))


def test_text_files_warn_only_if_their_repeats_differ(tmp_path):
    a, b, c = (Csv(tmp_path / n, ROWS + ROWS[:k]) for n, k in zip("abc", (1, 1, 0), strict=True))
    with warnings.catch_warnings(action="error"):
        assert not setrelay.diff(a.source, b.source)[0].skipped
        setrelay.diff(a.source, c.source, duplicates="ignore")
    with pytest.warns(RuntimeWarning, match="how often each item is repeated, which differs"):
        report = setrelay.diff(a.source, c.source)[1]
    assert (report.result.difference, len(report.to_dict()["skipped"])) == (0, 1)


@pytest.mark.parametrize("held", ["", "x\n"])
def test_the_copies_of_an_excluded_line_stay_out(tmp_path, held):
    for name, text in {"a": "x\nx\ny\ny\n", "b": held + "y\n", "out": "x\n"}.items():
        (tmp_path / name).write_text(text)
    sources = tmp_path / "a", tmp_path / "b"
    report = setrelay.sync(sources, duplicates="count", exclude=tmp_path / "out")[1]
    assert (sources[1].read_text(), report.is_settled) == (held + "y\ny\n", True)


def rows_with_notes(tmp_path, schema, **copies):
    for name, rows in copies.items():
        with closing(sqlite3.connect(tmp_path / name)) as db, db:
            db.execute(f"CREATE TABLE t ({schema})")
            db.executemany("INSERT INTO t VALUES (?, ?, ?)", rows)
    return [f"sqlite:///{tmp_path / name}" for name in copies]


def dump(source):
    with closing(sqlite3.connect(source.removeprefix("sqlite:///"))) as db:
        return sorted(db.execute("SELECT quote(k), quote(v), quote(n) FROM t"))


@pytest.mark.parametrize("duplicates", ["count", "ignore"])
@pytest.mark.parametrize("versions", [("old", "old"), ("new", "new"), ("new", "old")])
def test_undo_brings_back_rows_that_shared_a_key(tmp_path, versions, duplicates):
    rows = [(1, version, number) for number, version in enumerate(versions)]
    sources = rows_with_notes(tmp_path, "k, v, n", a=[(1, "new", 9)], b=[*rows, (2, "x", 0)])
    before = dump(sources[1])
    report = repair(sources, table="t", key="k", ignore_columns="n", duplicates=duplicates)[1]
    assert report.removed == len(before) - len(dump(sources[1]))
    assert report.updated + report.removed <= len(before)
    undo(sources[1])
    assert dump(sources[1]) == before


@pytest.mark.parametrize("is_dry", [False, True])
@pytest.mark.parametrize("siblings", [["old", "old"], ["new", "new"], ["new", "old"]])
def test_a_shared_key_does_not_let_undo_double_another(tmp_path, siblings, is_dry):
    shared = [(1, version) for version in siblings]
    a, b = Table(tmp_path / "a", [(1, "new")]), Table(tmp_path / "b", [*shared, (2, "x"), (3, "x")])
    repair(a.source, b.source, table="t", key="id", duplicates="count")
    b.add([(2, "mine")])
    assert undo(b.source, is_dry=is_dry).left == 1
    restored = [(1, "new")] if is_dry else [*shared, (3, "x")]
    assert sorted(b.sql("SELECT * FROM t")) == sorted([*restored, (2, "mine")])


@pytest.mark.parametrize("kept", [0, 1, 2])
def test_undo_brings_back_each_copy_as_it_was_stored(tmp_path, kept):
    times = ["2025-01-01T00:00:00Z", "2025-01-01T09:00:00+09:00", "2025-01-01 00:00:00+00:00"]
    rows = [(1, time, 0) for time in times]
    sources = rows_with_notes(tmp_path, "k, v datetime, n", a=rows[:kept], b=rows)
    before = dump(sources[1])
    assert repair(sources, table="t")[1].removed == 3 - kept
    undo(sources[1])
    assert dump(sources[1]) == before


def test_the_guard_counts_copies_that_the_round_does_not(tmp_path):
    a, b = Table(tmp_path / "a", ROWS), Table(tmp_path / "b", ROWS + [(9, "z")] * 5)
    with pytest.raises(setrelay.SetRelayError, match="5 of the 8 items"):
        repair(a.source, b.source, table="t", duplicates="ignore", max_delete=1)
