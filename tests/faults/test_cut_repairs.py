"""A repair that is killed, or runs out of room, at each of its calls that reach the disk."""

import itertools
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.support.marks import slow
from tests.support.repairs import repair, undo

OLD = b"".join(b"%d\n" % number for number in range(100))
SHORTER = OLD.replace(b"\n7\n", b"\n").replace(b"\n50\n", b"\n")
LONGER = SHORTER + b"a line that takes more room\n"

# The call with this number does half its work, and then the fault strikes.
FAULT = """
import errno, itertools, os, signal
calls = itertools.count()

def faulty(plain):
    def call(*arguments):
        if next(calls) != {number}:
            return plain(*arguments)
        if plain.__name__ in ("write", "pwrite") and {kills}:
            plain(arguments[0], arguments[1][: len(arguments[1]) // 2], *arguments[2:])
        open("struck", "w").close()
        if {kills}:
            os.kill(os.getpid(), signal.SIGKILL)
        raise OSError(errno.ENOSPC, "")
    return call

from party_client.run.writer import PlanWriter
def write(*arguments, write=PlanWriter.write):
    for name in ("write", "pwrite", "fsync", "ftruncate"):
        setattr(os, name, faulty(vars(__import__("posix"))[name]))
    write(*arguments)
PlanWriter.write = write
"""


@pytest.mark.parametrize("kills", [True, False], ids=["kill", "full"])
@pytest.mark.parametrize(
    ("new", "is_linked"),
    [(LONGER, False), slow(SHORTER, True), slow(LONGER, True)],
    ids=["renamed", "shrunk", "grown"],
)
def test_the_next_run_finishes_it(shell, kills, new, is_linked):
    truth, own, struck = (shell.folder / name for name in ("truth", "own", "struck"))
    truth.write_bytes(new)
    own.touch()
    if is_linked:
        (shell.folder / "twin").hardlink_to(own)
    for number in itertools.count():
        own.write_bytes(OLD)
        fault = FAULT.format(number=number, kills=kills)
        status = shell.run("sync", truth, own, "--policy", "from:1", patch=fault).status
        if not struck.exists():
            break
        struck.unlink()
        assert status == (-signal.SIGKILL if kills else 2)
        assert is_linked or own.read_bytes() in (OLD, new)
        repair(truth, own)
        assert own.read_bytes() == new
        undo(own)
        assert own.read_bytes() == OLD
    assert (status, own.read_bytes(), number > 3) == (0, new, True)
    assert not list(shell.folder.glob("*setrelay*"))


@pytest.mark.parametrize("is_linked", [False, True])
def test_beside_an_appender_none_of_its_lines_is_lost(shell, is_linked):
    """A line may be removed only once it has been read, and is then in the record."""
    truth, own = shell.folder / "truth", shell.folder / "own"
    truth.write_bytes(OLD)
    own.write_bytes(OLD + b"stray\n")
    if is_linked:
        (shell.folder / "twin").hardlink_to(own)
    command = [sys.executable, Path(__file__).with_name("writer.py"), "whole", own, "w", "1"]
    writer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    try:
        removed = [line for _ in range(25) for line in repair(truth, own)[1].plan.remove]
    finally:
        written = writer.communicate()[0].splitlines()
    assert len(removed) > 5
    everything = Counter([*OLD.splitlines(), b"stray", *written])
    assert Counter(own.read_bytes().splitlines() + removed) == everything
