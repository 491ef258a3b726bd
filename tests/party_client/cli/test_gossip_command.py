"""`setrelay gossip` as real processes."""

import shutil
import signal
import socket

import pytest

from tests.support.gossip import check_gossip_report
from tests.support.inputs import blocklists
from tests.support.processes import eventually, free_port, lines, write_lines
from tests.support.truth import drifted, numbered


def node(shell, name, parties, port, peers, *more, timeout=80, **options):
    """A party on the file `name` or, for None, a forwarder."""
    links = [word for peer in peers for word in ("--peer", f"http://127.0.0.1:{peer}")]
    who = ("--forward",) if name is None else (name, "--name", name, "--json")
    where = ("--group", "g", "--parties", parties, "--listen", f"127.0.0.1:{port}", *links)
    return shell.start("setrelay", "gossip", *who, *where, "--timeout", timeout, *more, **options)


def write(shell, sets):
    for name, items in sets.items():
        write_lines(shell.folder / name, items)


def check(shell, nodes, sets):
    reports = []
    for process in nodes:
        finished = process.finish()
        assert finished.status == 0, finished.err
        reports += [finished.report] if finished.out else []
    assert sorted(report["party"] for report in reports) == sorted(sets)
    for report in reports:
        check_gossip_report(report, sets)
        assert lines(shell.folder / report["party"]) == set.union(*sets.values())
    return reports


def test_the_blocklists_in_a_line_with_two_forwarders(shell):
    sets = {p.stem: lines(shutil.copyfile(p, shell.folder / p.stem)) for p in blocklists()}
    a, b, c, d, e = sets
    layout, ports = [c, None, a, e, None, b, d], [free_port() for _ in range(7)]
    nodes = [
        node(shell, layout[i], 5, ports[i], ports[i + 1 : i + 2]) for i in (3, 0, 6, 1, 5, 2, 4)
    ]
    lacked = {report["party"]: len(report["missing"]) for report in check(shell, nodes, sets)}
    union = set.union(*sets.values())
    assert lacked == {name: len(union - items) for name, items in sets.items()}


def test_bad_neighbours_hold_up_no_one(shell, relay):
    write(shell, sets := drifted(1, "abc", 2000, own=40, lost=40))
    (shell.folder / "secret").write_text("correct horse")
    ports, env = [free_port() for _ in range(5)], {"SETRELAY_TOKEN": "hunter2"}
    stalled = node(shell, None, 3, ports[3], [], "--progress", env=env)
    node(shell, None, 3, ports[4], [], env={"SETRELAY_TOKEN": "other"})
    with socket.create_server(("127.0.0.1", 0)) as silent:
        bad = [relay.port, silent.getsockname()[1], free_port(), *ports[3:]]
        more = ("--secret-file", "secret")
        nodes = [
            node(shell, n, 3, ports[i], [ports[0], *bad], *more, env=env)
            for i, n in enumerate("ab")
        ]
        eventually(lambda: "2 of 3" in stalled.err.read_text())
        stalled.popen.send_signal(signal.SIGSTOP)
        nodes.append(node(shell, "c", 3, ports[2], [ports[1], *bad], *more, env=env))
        check(shell, nodes, sets)


@pytest.mark.slow
def test_a_restarted_party_rejoins_with_its_new_set(shell, cold):
    write(shell, sets := drifted(2, "abc", 500, own=20, lost=0))
    ports = [free_port() for _ in range(3)]
    a, b = (
        node(shell, "a", 3, ports[0], [ports[1]], "--progress"),
        node(shell, "b", 3, ports[1], []),
    )
    eventually(lambda: "2 of 3" in a.err.read_text())
    b.kill()
    sets["b"] = sets["b"] - numbered("b", 5) | {b"new"}
    write(shell, sets)
    b, c = node(shell, "b", 3, ports[1], []), node(shell, "c", 3, ports[2], [ports[1]])
    check(shell, [a, b, c], sets)


@pytest.mark.slow
def test_a_million_items_with_a_hundred_thousand_differing(shell):
    common = numbered("base", 950_000)
    write(shell, sets := {name: common | numbered(name, 50_000) for name in "ab"})
    ports = [free_port() for _ in range(3)]
    nodes = [
        node(shell, n, 2, ports[i], ports[i + 1 : i + 2]) for i, n in enumerate(["a", None, "b"])
    ]
    check(shell, nodes, sets)


def test_too_small_a_capacity(shell):
    write(shell, sets := drifted(3, "ab", 50, own=9, lost=0))
    port = free_port()
    for process in [
        node(shell, n, 2, p, [port], "--capacity", 5) for n, p in (("a", port), ("b", 0))
    ]:
        process.finish().assert_error("capacity of 5")
    assert {name: lines(shell.folder / name) for name in sets} == sets


def test_a_timeout_says_who_was_not_heard(shell):
    write(shell, {"c": {b"x"}})
    lonely = node(shell, "c", "a,b,c", free_port(), [free_port()], timeout=1)
    lonely.finish().assert_error("1 of 3 parties: c", "nothing from a, b", "connection refused")
    assert lines(shell.folder / "c") == {b"x"}


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ((), "either SOURCE or --forward"),
        (("--forward",), "no neighbours"),
        (("--forward", "--quorum", 1), "--quorum"),
        (("--forward", "--listen", "nowhere"), "HOST:PORT"),
        (("--forward", "--listen", "0.0.0.0:0"), "without a token"),
        (("--forward", "--peer", "nowhere"), "not a URL"),
    ],
)
def test_bad_arguments(shell, arguments, phrase):
    shell.run("gossip", "--group", "g", "--parties", 2, *arguments).assert_error(phrase)
