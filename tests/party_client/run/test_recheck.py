"""`--recheck` where only time is the fence. tests/live has replication."""

import itertools
import os

import pytest

import setrelay
from tests.support.kinds import Sqlite
from tests.support.processes import Process
from tests.support.threads import in_background

BASE = dict.fromkeys(range(1, 40), "word")


@pytest.fixture
def copies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copies = [Sqlite(tmp_path, name) for name in "ab"]
    for copy in copies:
        copy.write(BASE)
    return copies


def counting(*updates):
    """Each of the updates is a copy, and what it adds to row 1 again and again."""

    def work(stop):
        for count in itertools.takewhile(lambda _: not stop.wait(0.005), itertools.count()):
            for copy, offset in updates:
                copy.sql(f"UPDATE t SET word = 'n{count + offset}' WHERE id = 1")

    return in_background(work)


def test_a_busy_row_that_is_lost_for_good_has_drifted(copies):
    copies[1].sql("DELETE FROM t WHERE id = 1")
    with counting((copies[0], 0)):
        reports = setrelay.diff(*(c.source for c in copies), table="t", recheck=0.2)
    assert [(r.result.difference, r.result.size) for r in reports] == [(1, 39), (1, 38)]


def test_a_row_that_never_agrees_is_unsettled_and_is_not_repaired(shell, copies):
    arguments = (*(each.source for each in copies), "--table=t", "--recheck=0.2", "--policy=from:1")
    copies[1].sql("DELETE FROM t WHERE id = 2")
    with counting((copies[0], 0), (copies[1], 10**6)):
        synced, shown = shell.run("sync", *arguments, "--json"), shell.run("diff", *arguments)
    report = synced.report[1]
    assert (synced.status, report["added"], report["updated"]) == (1, 1, 0)
    assert [(each["key"], len(each["versions"])) for each in report["unsettled"]] == [
        ('{"id":1}', 2)
    ]
    assert (shown.status, "equal" in shown.out, "? id 1" in shown.out) == (1, False, True)


def test_copies_of_a_row_with_no_key_are_counted_and_guarded_by_the_whole_table(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    copies = [Sqlite(tmp_path, name) for name in "ab"]
    common = ", ".join(f"({number}, NULL)" for number in range(200))
    for copy, more in zip(copies, ("(1, NULL)", ", ".join(["(2, NULL)"] * 15)), strict=True):
        copy.sql("CREATE TABLE t (n, v)", f"INSERT INTO t VALUES {common}, {more}")
    sources = [each.source for each in copies]
    report = setrelay.sync(sources, all_tables=True, policy="from:1", recheck=0)[1]
    assert (report.added, report.removed, report.is_settled, report.result.size) == (
        1,
        15,
        True,
        215,
    )
    assert not setrelay.diff(sources, all_tables=True)[0].result.difference


@pytest.mark.slow
def test_a_party_that_refuses_its_plan_does_not_hold_up_the_others(shell, relay, copies, tmp_path):
    (third := Sqlite(tmp_path, "c")).write(dict.fromkeys(BASE, "other"))
    copies[1].sql("DELETE FROM t WHERE id = 2")
    flags = ("--table=t", "--policy=from:a", "--recheck=0", "--capacity=200")
    runs = [
        relay.party("sync", c.source, n, 3, *flags)
        for c, n in zip([*copies, third], "abc", strict=True)
    ]
    assert [run.finish().status for run in runs] == [0, 0, 2]
    assert copies[1].read() == copies[0].read()


@pytest.mark.slow
def test_a_quorum_goes_on_without_the_absent(relay, copies, shell):
    (shell.folder / "secret").write_text("s")
    copies[1].sql("UPDATE t SET word = 'wrong' WHERE id = 2")
    flags = ("--table=t", "--policy=from:a", "--recheck=0", "--quorum=2", "--timeout=1")
    flags += ("--secret-file=secret",)
    runs = [
        relay.party("sync", c.source, n, "a,b,c", *flags, "--json")
        for c, n in zip(copies, "ab", strict=True)
    ]
    assert [(done.status, done.report["absent"]) for done in map(Process.finish, runs)] == [
        (0, ["c"])
    ] * 2
    assert copies[1].read() == copies[0].read()


@pytest.mark.parametrize(
    ("kind", "stored"),
    [
        ("datetime", "'2024-01-01 10:00+02:00'"),
        ("time", "'10:00'"),
        ("uuid", "'A0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'"),
        ("json", """'{"a":  1}'"""),
        ("", "1.2345678901234567e18"),
    ],
)
def test_a_key_is_found_however_sqlite_spells_it(tmp_path, kind, stored):
    for name in "ab":
        table = f"CREATE TABLE t (id {kind} PRIMARY KEY, v)"
        Sqlite(tmp_path, name).sql(table, f"INSERT INTO t VALUES ({stored}, '{name}')")
    sources = [f"sqlite:///{tmp_path}/{name}.db" for name in "ab"]
    assert setrelay.diff(sources, table="t", recheck=0)[0].result.difference == 2


def test_a_pipe_cannot_be_read_again(shell):
    os.mkfifo(shell.folder / "pipe")
    (shell.folder / "a").write_text("a\n")
    for command in (("diff", "--recheck=0"), ("monitor",)):
        shell.run(*command, "a", "pipe").assert_error("pipe cannot be read twice")
