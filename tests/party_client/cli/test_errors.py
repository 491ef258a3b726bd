"""Each failure exits 2, gives the cause and the next step, and changes no file."""

import pytest

from tests.support.processes import free_port


@pytest.fixture(autouse=True)
def untouched_files(shell):
    contents = {"a": b"1\n2\n3", "b": b"4\n5\n"}
    for name, content in contents.items():
        (shell.folder / name).write_bytes(content)
    yield
    assert {name: (shell.folder / name).read_bytes() for name in contents} == contents


@pytest.mark.parametrize(
    ("arguments", "phrases"),
    [
        (("sync", "a", "nothing"), ("nothing: no such file", "Check the path")),
        (("diff", "a", "."), ("is a directory",)),
        (("sync", "a", "-"), ("standard input", "--output")),
        (("sync", "a", "./a"), ("twice",)),
        (("sync", "a", "--group", "g"), ("needs --relay",)),
        (("sync", "a", "b", "--output", "."), ("not a regular file",)),
        (("sync", "a", "b", "--output", "./b"), ("would replace b",)),
        (("sync", "sqlite:///a", "--table", "t", "--output", "a"), ("would replace a",)),
        (("sync", "a", "--secret-file", "b", "--output", "b"), ("would replace b",)),
        (("sync", "a", "--exclude", "b", "--output", "b"), ("would replace b",)),
        (("sync", "a", "b", "--encoding", "klingon"), ("not a known text encoding",)),
        (("sync", "a", "b", "--capacity", 4), ("capacity of 4", "Raise --capacity")),
    ],
)
def test_local_failures(shell, arguments, phrases):
    shell.run(*arguments).assert_error(*phrases)


def test_an_unreachable_relay(shell):
    url = f"http://me:hunter2@127.0.0.1:{free_port()}"
    finished = shell.run(
        "sync", "a", "--relay", url, "--group", "g", "--parties", 2, "--timeout", 1
    )
    finished.assert_error("cannot reach the relay", "connection refused", "Check --relay")
    assert "hunter2" not in finished.err


def test_a_timeout_says_who_came(relay):
    finished = relay.party("sync", "a", "a", "a,b,c", "--timeout", 1).finish()
    finished.assert_error("timed out with 1 of 3", "a arrived", "b, c did not come", "--timeout")


@pytest.mark.parametrize(
    ("terms", "phrases"),
    [
        (("a", 2), ("'a' is already connected", "--name")),
        (("b", 3), ("disagree on --parties: this one has 3, the others have 2",)),
        (("c", 2, "--capacity", 9), ("disagree on --capacity: this one has 9",)),
    ],
)
def test_a_party_that_does_not_fit_leaves_the_round_alone(relay, terms, phrases):
    first = relay.party("diff", "a", "a", 2)
    relay.await_events("joined")
    relay.party("sync", "b", *terms).finish().assert_error(*phrases)
    assert relay.party("diff", "b", "b", 2).finish().status == first.finish().status == 1


@pytest.mark.parametrize("command", ["watch", "gossip"])
def test_help_offers_no_policy_that_the_command_refuses(shell, command):
    text = shell.run(command, "--help").out
    assert ("changes" in text, "majority" in text) == (True, False)
