"""What a release left on disk opens in the working tree."""

import signal

import pytest

from tests.support import kinds
from tests.support.fleet import BASE, Fleet
from tests.support.processes import lines, write_lines
from tests.support.truth import drifted

SETS = drifted(1, "ab", 500, own=20, lost=20)
UNION = set.union(*SETS.values())
# Stands in for a crash after the relay has sent the whole result.
DIES_BEFORE_WRITING = "import os; os.fsync = lambda _: os._exit(9)"


@pytest.fixture
def files(shell):
    return [write_lines(shell.folder / name, items) for name, items in SETS.items()]


@pytest.fixture(params=["sqlite", "postgres"])
def store(request):
    return (
        "--store",
        "log.db" if request.param == "sqlite" else request.getfixturevalue("database"),
    )


def upgraded(shell, relay, store):
    relay.process.kill()
    return shell.relay(*store, port=relay.port)


def check_resumed(relay, running, files):
    for party in running:
        finished = party.finish()
        assert (finished.status, finished.report["round"]) == (0, 1), finished.err
    assert [lines(file) for file in files] == [UNION, UNION]
    assert relay.events("returned")


def test_a_round_that_was_gathering(shell, versions, store, files):
    old = shell.relay(*store, programs=versions["old"])
    first = old.party("sync", "a", "a", 2, "--json", programs=versions["old"])
    old.await_events("joined")
    new = upgraded(shell, old, store)
    new.await_events("returned")
    check_resumed(new, [first, new.party("sync", "b", "b", 2, "--json")], files)
    assert [event["party"] for event in new.events("joined")] == ["b"]


@pytest.mark.parametrize(
    ("bound", "last_event"), [((), "joined"), (("--capacity", 100), "resolved")]
)
def test_a_round_that_was_comparing_or_fetching(shell, versions, store, files, bound, last_event):
    old = shell.relay(*store, programs=versions["old"])
    frozen = old.party("sync", "a", "a", 2, "--json", *bound, programs=versions["old"])
    old.await_events("joined")
    frozen.popen.send_signal(signal.SIGSTOP)
    second = old.party("sync", "b", "b", 2, "--json", *bound)
    old.await_events("joined", 2)
    old.await_events(last_event)
    assert not old.events("finished")
    new = upgraded(shell, old, store)
    frozen.popen.send_signal(signal.SIGCONT)
    check_resumed(new, [frozen, second], files)
    assert not new.events("joined")


def test_a_finished_round_that_a_party_has_yet_to_write(shell, versions, store, files):
    old = shell.relay(*store, programs=versions["old"])
    done = old.party("sync", "a", "a", 2, "--json", programs=versions["old"])
    dead = old.party("sync", "b", "b", 2, patch=DIES_BEFORE_WRITING, programs=versions["old"])
    assert (done.finish().status, dead.finish().status, lines(files[1])) == (0, 9, SETS["b"])
    old.await_events("disconnected")
    new = upgraded(shell, old, store)
    check_resumed(new, [done, new.party("sync", "b", "b", 2, "--json")], files)


def test_a_store_that_both_relays_share(shell, versions, database, files):
    old = shell.relay("--store", database, programs=versions["old"])
    new = shell.relay("--store", database)
    for party in [old.party("sync", "a", "a", 2), new.party("sync", "b", "b", 2)]:
        assert party.finish().status == 0
    assert [lines(file) for file in files] == [UNION, UNION]


@pytest.mark.parametrize(("merger", "decoder"), [("old", "new"), ("new", "old"), ("new", "new")])
@pytest.mark.parametrize("flags", [(), ("--secret-file", "secret", "--normalize", "trim")])
def test_sketch_files(shell, versions, files, merger, decoder, flags):
    (shell.folder / "secret").write_text("of the group")
    for name, version in (("a", "old"), ("b", "new")):
        sketch = ("sketch", name, "--capacity", 100, "--name", name, "--output", f"{name}.sketch")
        assert shell.run(*sketch, *flags, programs=versions[version]).status == 0
    merge = ("merge", "a.sketch", "b.sketch", "--output", "all")
    assert shell.run(*merge, programs=versions[merger]).status == 0
    report = shell.run("decode", "all", "a", "--json", *flags, programs=versions[decoder]).report
    assert {entry["item"].encode() for entry in report["held"]} == SETS["a"] - SETS["b"]
    assert [entry["owner"] for entry in report["missing"]] == ["b"] * len(SETS["b"] - SETS["a"])


every_kind = pytest.mark.parametrize(
    "kind", [kinds.Lines, kinds.Csv, kinds.JsonLines, kinds.Sqlite, kinds.Postgres, kinds.MariaDb]
)


@pytest.mark.since("004f31d")
@every_kind
def test_an_undo_record(request, shell, versions, kind):
    truth, copy = (kind(shell.folder, name, request.getfixturevalue) for name in "ab")
    truth.write(kinds.WORDS)
    copy.write(kinds.DRIFTED)
    repair = ("sync", truth.source, copy.source, *copy.options, "--policy=from:1")
    assert shell.run(*repair, programs=versions["old"]).status == 0
    assert copy.read() == truth.read()
    finished = shell.run("undo", copy.source)
    assert finished.status == 0, finished.err
    assert copy.read() == sorted(kinds.DRIFTED.items())


@pytest.mark.since("004f31d")
@pytest.mark.parametrize("tables", [("--table", "t"), ("--all-tables",)])
def test_the_state_of_policy_changes(shell, versions, tables):
    a, b, away = copies = [kinds.Sqlite(shell.folder, name) for name in "abc"]
    for copy in copies:
        copy.write(kinds.WORDS)

    def sync(version, *some):
        sources = (copy.source for copy in some)
        finished = shell.run("sync", *sources, *tables, "--policy=changes", programs=version)
        assert finished.status == 0, finished.err

    sync(versions["old"], *copies)
    a.sql("DELETE FROM t WHERE id = 1")
    sync(versions["old"], a, b)
    away.sql("DELETE FROM t WHERE id = 2")
    sync(versions["new"], b, away)
    assert b.read() == away.read() == sorted(e for e in kinds.WORDS.items() if e[0] not in (1, 2))


@pytest.mark.since("004f31d")
def test_a_store_with_watchers(shell, versions, store):
    old = shell.relay(*store, programs=versions["old"])
    fleet = Fleet(shell, old, programs=versions["old"]).start("ab")
    fleet.await_step()
    fleet.watchers.pop("b").kill()
    fleet.relay = upgraded(shell, old, store)
    Fleet(shell, fleet.relay).start("c").append("c", b"x")
    fleet.await_lines(BASE | {b"x"}, "ac")
    assert sorted(fleet.states()) == ["a", "b", "c"]
