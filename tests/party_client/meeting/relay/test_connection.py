"""What the next run finds after one that did not end well."""

import pytest

from tests.support.processes import eventually, free_port, is_listening

CRASH = """
import os
from party_client.sources.files.base import FileSource
FileSource.add = lambda *_: os._exit(9)
"""


@pytest.fixture
def files(shell):
    (shell.folder / "a").write_text("a\n")
    (shell.folder / "b").write_text("\N{SNOWMAN}\n")
    return shell.folder / "a", shell.folder / "b"


def test_after_a_failed_write_the_party_meets_the_others_again(relay, files):
    for number in (1, 2):
        a = relay.party("sync", files[0], "a", 2, "--encoding", "ascii")
        relay.await_events("joined", 2 * number - 1)
        assert relay.party("sync", files[1], "b", 2, "--json").finish().report["round"] == number
        a.finish().assert_error("cannot hold")


def test_after_a_crash_the_result_is_replayed_and_says_so(relay, files):
    crashing = relay.party("sync", files[0], "a", 2, patch=CRASH)
    assert not relay.party("sync", files[1], "b", 2, "--json").finish().report["replayed"]
    assert crashing.finish().status == 9
    relay.await_events("disconnected")
    again = relay.party("sync", files[0], "a", 2, "--json").finish()
    assert (again.status, again.report["replayed"], again.report["added"]) == (0, True, 1)
    assert "an earlier run of this party" in again.err


def test_a_timeout_shows_the_group(shell, relay, files):
    terms = ("--group", "tpyo", "--parties", 2, "--timeout", 0.5)
    for way in (("sync", "--relay", relay.url), ("gossip", "--listen", "127.0.0.1:0")):
        shell.run(*way, files[0], *terms).assert_error("in group 'tpyo'", "--group")


def test_gossip_tells_everyone_of_a_limit(shell, files):
    (shell.folder / "c").write_text("c" * 50)
    ports, nodes = [free_port() for _ in range(3)], []
    for number, name in enumerate("abc"):
        link = ("--listen", f"127.0.0.1:{ports[number]}")
        link += ("--peer", f"http://127.0.0.1:{ports[number - 1]}") * bool(number)
        terms = ("--group", "g", "--name", name, "--parties", 3)
        limit = ("--max-item", 10) * (name == "c")
        nodes.append(shell.start("setrelay", "gossip", name, *terms, *link, *limit))
        # A node that is not yet linked when the run fails can only time out.
        eventually(lambda port=ports[number], name=name: name == "c" or is_listening(port))
    nodes[2].finish().assert_error("--max-item")
    for node in nodes[:2]:
        node.finish().assert_error("party 'c' cannot take part", "--max-item")
