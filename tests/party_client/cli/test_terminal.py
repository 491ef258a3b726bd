"""What the commands print, and when they keep quiet."""

import os
import pty
import select
import subprocess

import pytest

from tests.support.processes import BIN, Finished, eventually, free_port, lines
from tests.support.warm import environment

SILENT = Finished(0, "", "")


@pytest.fixture(autouse=True)
def files(shell):
    (shell.folder / "a").write_text("id,name\n1,x\n")
    (shell.folder / "b").write_text("id,name\n1,y\n")


def test_quiet_rounds(shell):
    assert shell.run("diff", "a", "b", "--quiet") == Finished(1, "", "")
    assert shell.run("diff", "a", "b", "--quiet", "--json").report[0]["difference"] == 2
    assert shell.run("sync", "a", "b", env={"SETRELAY_QUIET": "1"}) == SILENT
    assert lines(shell.folder / "a") == lines(shell.folder / "b")


def test_quiet_gossip(shell):
    address, group = f"127.0.0.1:{free_port()}", ("--group", "g", "--parties", 2, "--quiet")
    links = {"a": ("--listen", address), "b": ("--peer", f"http://{address}")}
    nodes = [shell.start("setrelay", "gossip", n, "--name", n, *links[n], *group) for n in links]
    assert [node.finish() for node in nodes] == [SILENT] * 2
    assert lines(shell.folder / "a") == lines(shell.folder / "b")


def test_quiet_sketch_files(shell):
    assert shell.run("sketch", "a", "--capacity", 5, "--output", "s", "--quiet") == SILENT
    assert shell.run("merge", "s", "--output", "m", "--quiet") == SILENT
    decode = ("decode", "m", "b", "--name", "another", "--quiet")
    assert shell.run(*decode) == SILENT
    assert shell.run(*decode, "--json").report["difference"] == 2


def test_quiet_keeps_warnings_and_errors(shell):
    shell.run("sync", "a", "nothing", "--quiet").assert_error("no such file")
    finished = shell.run("sync", "a", "b", "--format", "csv", "--key", "id", "--quiet")
    assert (finished.status, finished.out) == (1, "")
    assert finished.err.startswith("warning: 1 conflict")


def test_progress_is_logged_only_on_request(shell, relay):
    for name in ("quiet", "asking"):
        (shell.folder / name).write_bytes((shell.folder / "a").read_bytes())
    plain = relay.party("sync", "a", "plain", 4)
    quiet = relay.party("diff", "quiet", "quiet", 4, "--progress", "--quiet")
    relay.await_events("joined", 2)
    # By the time that this one logs, the others have waited longer.
    asking = relay.party("diff", "asking", "asking", 4, "--progress")
    eventually(lambda: "3 of 4 parties here" in asking.err.read_text())
    relay.party("diff", "b", "last", 4)
    assert (plain.finish().status, plain.finish().err) == (0, "")
    assert quiet.finish() == Finished(1, "", "")


def test_a_terminal_shows_progress(shell, relay):
    screen, terminal = pty.openpty()
    where = ("--relay", relay.url, "--group", "g", "--name", "a", "--parties", "a,b")
    with subprocess.Popen(
        [BIN / "setrelay", "diff", "a", *where],
        cwd=shell.folder,
        env=environment() | {"TERM": "xterm", "COLUMNS": "100"},
        stderr=terminal,
    ) as party:
        shown = b""
        try:
            while b"waiting for b" not in shown and select.select([screen], [], [], 30)[0]:
                shown += os.read(screen, 4096)
        finally:
            party.kill()
            os.close(screen)
            os.close(terminal)
    assert b"waiting for b" in shown
