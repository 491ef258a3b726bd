"""`setrelay monitor` on sources that have no log. tests/live has those that do."""

import json
import re
import signal
import urllib.request

import pytest

from tests.support.kinds import Csv, Lines, Sqlite
from tests.support.marks import slow
from tests.support.monitors import RunningMonitor
from tests.support.processes import ROOT, eventually, free_port

WORDS = {1: "one", 2: "two"}


def rewrite(copy, words):
    """By a rename, which an SQLite connection that stayed open would miss."""
    (draft := type(copy)(copy.path.parent, "draft")).write(words)
    draft.path.rename(copy.path)


@pytest.mark.parametrize(
    ("kind", "flags", "found"),
    [
        (Sqlite, ["--table=t"], {"table": "t", "key": {"id": 2}}),
        slow(Csv, ["--key=id"], {"table": None, "key": {"id": "2"}}),
        slow(Lines, [], {"table": None, "key": {"item": "2 two"}}),
    ],
)
def test_a_majority_names_the_wrong_copy_until_it_is_mended(shell, kind, flags, found):
    copies = [kind(shell.folder, name) for name in "abc"]
    for copy in copies:
        copy.write(WORDS)
    monitor = RunningMonitor(shell, *(each.source for each in copies), *flags, "--recheck=0.1")
    monitor.await_state("equal")
    rewrite(copies[1], {1: "one"})
    [drifted] = monitor.await_state("drifted")["drifted"]
    assert re.search(r"\bb\b", drifted.pop("parties")[0]) and drifted == found
    rewrite(copies[1], WORDS)
    monitor.await_state("equal")


def test_words_a_hook_and_metrics_come_when_the_findings_change(shell):
    paths, port = [shell.folder / name for name in "ab"], free_port()
    paths[0].write_text("x\n\x1b[2J\n")
    paths[1].write_text("x\n")
    flags = ("--policy=from:a", "--recheck=0", "--every=0.1", "--on-change=cat >> seen")
    process = shell.start("setrelay", "monitor", "a", "b", *flags, "--metrics-port", port)
    eventually(lambda: "drifted on b" in process.out.read_text())
    metrics = urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics").read().decode()
    wanted = set(re.findall(r"setrelay_\w+", (ROOT / "examples/monitor-alerts.yml").read_text()))
    assert wanted and wanted <= set(re.findall(r"# TYPE (\w+)", metrics))
    paths[1].unlink()
    eventually(lambda: "inconclusive: b cannot be read" in process.out.read_text())
    paths[1].write_text(paths[0].read_text())
    seen = shell.folder / "seen"
    eventually(lambda: '"equal"' in seen.read_text())
    process.popen.send_signal(signal.SIGINT)
    done, states = process.finish(), [json.loads(s)["state"] for s in seen.read_text().splitlines()]
    assert (done.status, "\x1b" in done.out) == (0, False)
    assert (states[0], set(states[1:-1]), states[-1]) == ("drifted", {"inconclusive"}, "equal")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a"], "one source needs other monitors"),
        (["a", "-"], "standard input"),
        (["a", "./a"], "given twice"),
        (["a", "absent"], "absent"),
        (["a", "b", "--policy=union"], "from:NAME or majority"),
        (["a", "b", "--every=0"], "--every must be"),
        (["a", "b", "--rescan=nan"], "--rescan must be"),
        (["a", "b", "--recheck=-1"], "--recheck must be"),
        (["a", "b", "--metrics-port=70000"], "--metrics-port must be"),
    ],
)
def test_bad_arguments(shell, arguments, cause):
    for name in "ab":
        (shell.folder / name).write_text("x\n")
    shell.run("monitor", *arguments).assert_error(cause)


@pytest.mark.slow
@pytest.mark.parametrize("theirs", ["", "w\nx\ny\nz\n"])
def test_copies_that_are_far_apart_are_not_listed(shell, theirs):
    (shell.folder / "a").write_text("a\nb\nc\nd\n")
    (shell.folder / "b").write_text(theirs)
    patch = "import party_client.monitor.checker as c; c.MAX_DIFFERENCE = 3"
    monitor = RunningMonitor(shell, "a", "b", "--recheck=0", patch=patch)
    assert "differ in over 3 rows" in monitor.await_state("inconclusive")["unknown"][0]


@pytest.mark.slow
def test_two_monitors_of_one_source_do_not_call_it_equal(shell, relay):
    (shell.folder / "a").write_text("x\n")
    terms = ("--relay", relay.url, "--group=g", "--parties=2")
    monitors = [RunningMonitor(shell, "a", *terms, "--name", name) for name in "xy"]
    assert "the same source" in monitors[0].await_state("inconclusive")["unknown"][0]
