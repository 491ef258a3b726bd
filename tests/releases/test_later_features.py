"""Policies and watchers, beside older parties and relays."""

import secrets

import pytest

from tests.support.fleet import BASE, Fleet
from tests.support.kinds import DRIFTED, WORDS, Sqlite
from tests.support.monitors import RunningMonitor
from tests.support.processes import eventually, lines, write_lines


@pytest.mark.until("9e49bb4")
def test_an_old_relay_has_no_watchers_and_is_named(shell, relays):
    for command in ("watch", "diff"):
        Fleet(shell, relays["old"]).command(command, "a").finish().assert_error("too old")


def test_an_old_party_is_unconfirmed_until_a_round_finds_no_difference(shell, versions):
    fleet = Fleet(shell, shell.relay())
    write_lines(fleet["old"], BASE)
    write_lines(fleet["new"], BASE | {b"x"})
    for state in ("unconfirmed", "in step"):
        for run in [fleet.relay.party("sync", n, n, 2, programs=versions[n]) for n in versions]:
            assert run.finish().status == 0
        eventually(lambda state=state: fleet.states() == {"old": state, "new": "in step"})


def test_an_old_party_meets_watchers(shell, versions):
    fleet = Fleet(shell, shell.relay()).start("ab")
    old = write_lines(shell.folder / "old", BASE - {b"base-1"} | {b"x"})
    assert fleet.relay.party("sync", old, "old", 3, programs=versions["old"]).finish().status == 0
    fleet.await_lines(BASE | {b"x"}, ["a", "b", "old"])


@pytest.mark.parametrize("relay", ["old", "new"])
@pytest.mark.parametrize("has_secret", [False, True])
def test_an_old_source_of_truth(shell, release, versions, relays, relay, has_secret):
    truth, own = (
        write_lines(shell.folder / "t", BASE),
        write_lines(shell.folder / "o", BASE | {b"x"}),
    )
    (shell.folder / "secret").write_text("s")
    terms = ("--relay", relays[relay].url, "--group", secrets.token_hex(8), "--parties", 2)
    terms += ("--secret-file", "secret") * has_secret
    shell.start("setrelay", "diff", truth, "--name=t", *terms, programs=versions["old"])
    finished = shell.run("sync", own, "--name=o", "--policy=from:t", *terms)
    if lacks_proof := has_secret and release.name == "9e49bb4":
        finished.assert_error("no proof of what t holds")
    assert (b"x" in lines(own)) == lacks_proof


@pytest.mark.since("004f31d")
@pytest.mark.parametrize("relay", ["old", "new"])
def test_watchers_of_both_versions_spread_additions_and_deletions(shell, versions, relay):
    relay = shell.relay(programs=versions[relay])
    old = Fleet(shell, relay, "--policy=changes", programs=versions["old"]).start("a")
    new = Fleet(shell, relay, "--policy=changes").start("b")
    old.save("a", BASE - {b"base-1"} | {b"x"})
    new.await_lines(BASE - {b"base-1"} | {b"x"}, "ab")
    new.save("b", BASE - {b"base-2"})
    old.await_lines(BASE - {b"base-2"}, "ab")


@pytest.mark.since("004f31d")
@pytest.mark.parametrize("relay", ["old", "new"])
@pytest.mark.parametrize("follower", ["old", "new"])
@pytest.mark.parametrize("flags", [(), ("--recheck", 0), ("--secret-file", "secret")])
@pytest.mark.parametrize("tables", [("--table", "t"), ("--all-tables",)])
def test_a_repair_between_versions(shell, versions, relays, relay, follower, flags, tables):
    truth, copy = Sqlite(shell.folder, "truth"), Sqlite(shell.folder, "copy")
    truth.write(WORDS)
    copy.write(DRIFTED)
    (shell.folder / "secret").write_text("s")
    terms = ("--relay", relays[relay].url, "--group", secrets.token_hex(8), "--parties", 2)
    terms += (*tables, *flags, "--policy=from:t")
    [leader] = versions.keys() - {follower}
    other = shell.start(
        "setrelay", "sync", truth.source, "--name=t", *terms, programs=versions[leader]
    )
    finished = shell.run("sync", copy.source, "--name=c", *terms, programs=versions[follower])
    assert (finished.status, other.finish().status) == (0, 0), finished.err
    assert copy.read() == truth.read() == sorted(WORDS.items())


@pytest.mark.parametrize(("party", "relay"), [("old", "new"), ("new", "old")])
def test_repeated_rows_are_not_counted_beside_a_release_and_that_is_said(
    shell, versions, relays, party, relay
):
    copies = [Sqlite(shell.folder, name) for name in "ab"]
    for copy, rows in zip(copies, ("(1), (1), (2)", "(1), (3), (3)"), strict=True):
        copy.sql("CREATE TABLE t (id int)", f"INSERT INTO t VALUES {rows}")
    terms = ("--relay", relays[relay].url, "--group", secrets.token_hex(8), "--parties", 2)
    terms += ("--table", "t", "--json")
    theirs = ("sync", copies[1].source, "--name=b", *terms)
    other = shell.start("setrelay", *theirs, programs=versions[party])
    finished = shell.run("sync", copies[0].source, "--name=a", *terms)
    assert (finished.status, other.finish().status) == (0, 0), finished.err
    assert "runs an earlier release" in finished.err
    assert "repeated" in finished.report["skipped"][0]["why"]
    held = [[n for (n,) in copy.sql("SELECT id FROM t ORDER BY 1")] for copy in copies]
    assert held == [[1, 1, 2, 3], [1, 2, 3, 3]]


@pytest.mark.since("004f31d")
def test_a_table_that_a_release_leaves_out_is_skipped_beside_it(shell, versions, relays):
    copies = [Sqlite(shell.folder, name) for name in "ab"]
    for number, copy in enumerate(copies):
        copy.write(WORDS)
        copy.sql("CREATE VIRTUAL TABLE s USING fts5(x)", f"CREATE TABLE s_log AS SELECT {number} n")
    terms = ("--relay", relays["new"].url, "--group", secrets.token_hex(8), "--parties", 2)
    terms += ("--all-tables", "--json")
    shell.start("setrelay", "diff", copies[1].source, "--name=b", *terms, programs=versions["old"])
    [report] = shell.run("diff", copies[0].source, "--name=a", *terms).report
    assert {"s", "s_log"} <= {each["table"] for each in report["skipped"]}


@pytest.mark.since("004f31d")
def test_monitors_meet_through_a_released_relay(shell, relays):
    terms = ("--relay", relays["old"].url, "--group", secrets.token_hex(8), "--parties", 2)
    monitors = []
    for name, words in (("a", WORDS), ("b", WORDS | {99: "stray"})):
        (copy := Sqlite(shell.folder, name)).write(words)
        flags = ("--table=t", "--policy=from:a", "--recheck=0", "--name", name)
        monitors.append(RunningMonitor(shell, copy.source, *terms, *flags))
    for monitor in monitors:
        assert monitor.await_drift({("t", 99)})["drifted"][0]["parties"] == ["b"]
