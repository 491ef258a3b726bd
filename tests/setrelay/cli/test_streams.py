"""A reader who leaves, as `head` does, changes nothing in a run's outcome."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.support.marks import slow
from tests.support.processes import BIN, lines, need, write_lines
from tests.support.truth import numbered
from tests.support.warm import environment


@pytest.fixture
def run(tmp_path):
    """`run(WORDS)` goes through a shell, and nobody reads its standard output."""
    write_lines(tmp_path / "a", numbered("a", 3000))
    write_lines(tmp_path / "b", numbered("b", 3000))
    reader, writer = os.pipe()
    os.close(reader)

    def run(words):
        done = subprocess.run(
            ["sh", "-c", f'"$0" {words}', BIN / "setrelay"],
            cwd=tmp_path,
            env=environment(),
            stdout=writer,
            stderr=subprocess.PIPE,
            text=True,
            check=False,
        )
        return done.returncode, done.stderr

    yield run
    os.close(writer)


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("sync a b", 0),
        slow("sync a b --json >&-", 0),
        slow("diff a b --json", 1),
        slow("sketch a --capacity 1 --output s", 0),
        ("sync a nothing 2>&1", 2),
        slow("sync --help", 0),
    ],
)
def test_the_status_is_the_runs_own(run, words, status):
    assert run(words) == (status, "")


def test_an_unread_warning_does_not_stop_the_run(run, tmp_path):
    assert run("sync a b --output all.csv 2>&1") == (0, "")
    assert len(lines(tmp_path / "all.csv")) == 6000


def test_a_report_that_is_lost_to_a_full_disk_is_an_error(run):
    need(Path("/dev/full").exists(), "there is no /dev/full")
    status, errors = run("diff a b >/dev/full")
    assert (status, len(errors.splitlines())) == (2, 2)
    assert "cannot write to standard output: no space" in errors
