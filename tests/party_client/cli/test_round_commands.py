import signal
import sys

import pytest

from tests.support.processes import eventually, free_port, lines, write_lines
from tests.support.truth import check_report

SETS = {"a": {b"x", b"y"}, "b": {b"y", b"z"}}


def files(shell):
    return [write_lines(shell.folder / name, items) for name, items in SETS.items()]


def test_sync_and_diff_share_a_round(shell, relay):
    a, b = files(shell)
    syncing, diffing = relay.party("sync", a, "a", 2), relay.party("diff", b, "b", "a,b", "--json")
    synced, diffed = syncing.finish(), diffing.finish()
    assert (synced.status, diffed.status) == (0, 1)
    assert "Added 1 item" in synced.out
    assert "the whole set: 4 B" in synced.out
    check_report(diffed.report, SETS)
    assert (a.read_bytes(), lines(b)) == (b"x\ny\nz\n", SETS["b"])


def test_a_second_round_does_not_touch_a_file_that_lacks_nothing(shell, relay):
    a, b = files(shell)
    first = [relay.party("sync", a, "a", 2), relay.party("diff", b, "b", 2)]
    assert [process.finish().status for process in first] == [0, 1]
    before = a.stat().st_mtime_ns
    again = [relay.party("sync", path, path.name, 2, "--json") for path in (a, b)]
    assert [process.finish().report["round"] for process in again] == [2, 2]
    assert a.stat().st_mtime_ns == before
    assert lines(a) == lines(b)


def test_standard_input_and_settings_from_the_environment(shell, relay):
    a, _ = files(shell)
    env = {"SETRELAY_RELAY": relay.url, "SETRELAY_GROUP": "g", "SETRELAY_PARTIES": "2"}
    other = relay.party("diff", a, "a", 2)
    finished = shell.run("sync", "-", "--output", "union", stdin=b"z\ny", env=env)
    assert (finished.status, other.finish().status) == (0, 1)
    assert (shell.folder / "union").read_bytes() == b"z\ny\nx\n"


def test_a_party_can_start_before_the_relay(shell):
    a, _ = files(shell)
    port = free_port()
    where = ("--relay", f"http://127.0.0.1:{port}", "--group", "g", "--parties", 1)
    party = shell.start("setrelay", "diff", a, *where, "--progress")
    eventually(lambda: "trying again" in party.err.read_text())
    shell.relay(port=port)
    assert party.finish().status == 0


def test_several_sources_are_compared_without_a_relay(shell):
    files(shell)
    diffed = shell.run("diff", "b", "a", "--json")
    assert diffed.status == 1
    assert [(r["party"], r["parties"]) for r in diffed.report] == [(n, ["b", "a"]) for n in "ba"]
    for report in diffed.report:
        check_report(report, SETS)


def test_the_union_of_several_sources_goes_to_the_output(shell):
    a, _ = files(shell)
    assert shell.run("sync", "a", "b", "--output", "all").status == 0
    assert (lines(a), lines(shell.folder / "all")) == (SETS["a"], {b"x", b"y", b"z"})


def test_several_sources_are_synced_without_a_relay(shell):
    a, b = files(shell)
    assert shell.run("sync", "a", "b").status == 0
    assert lines(a) == lines(b) == {b"x", b"y", b"z"}
    assert shell.run("diff", "a", "b").status == 0


@pytest.fixture
def odd_items(shell):
    write_lines(shell.folder / "a", {b"\x1b[2J[bold]", b"\xff"})
    write_lines(shell.folder / "b", set())


def test_items_stay_text_on_the_terminal(shell, odd_items):
    shown = shell.run("diff", "a", "b", "--encoding", "binary").out
    assert "\\x1b[2J[bold]" in shown
    assert "\x1b" not in shown


def test_items_stay_whole_in_json(shell, odd_items):
    missing = shell.run("diff", "a", "b", "--encoding", "binary", "--json").report[1]["missing"]
    assert (missing[0]["item"], missing[1]["item_base64"]) == ("\x1b[2J[bold]", "/w==")


def test_a_waiting_party_says_for_whom_and_can_be_interrupted(shell, relay):
    a, _ = files(shell)
    # A suite that runs in the background passes on an ignored SIGINT.
    heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    party = relay.party("sync", a, "a", "a,b", "--progress", patch=heed)
    eventually(lambda: "waiting for b (1 of 2 parties here)" in party.err.read_text())
    party.popen.send_signal(signal.SIGINT)
    finished = party.finish()
    assert finished.status == 130
    assert "Traceback" not in finished.err
    relay.await_events("dropped")


def test_without_the_extension_the_twin_does_the_job(shell):
    a, b = files(shell)
    block = "import sys; sys.modules['setrelay.kernel._native'] = None"
    finished = shell.run("sync", a, b, prelude=block)
    assert finished.status == 0
    assert finished.err.count("warning: setrelay's C kernel is not built") == 1
    assert lines(a) == lines(b) == {b"x", b"y", b"z"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_an_empty_newcomer_gets_a_million_items(shell, relay):
    full, empty = shell.folder / "full", shell.folder / "empty"
    full.write_bytes(b"".join(b"%032d\n" % number for number in range(1_000_000)))
    empty.touch()
    # Unlike ru_maxrss, this does not start from the size of the process that forked it.
    peak = "import atexit\natexit.register(lambda: print(open('/proc/self/status').read()))"
    giver = relay.party("sync", full, "full", 2)
    taker = relay.party("sync", empty, "empty", 2, prelude=peak).finish()
    assert (giver.finish().status, taker.status) == (0, 0)
    assert empty.read_bytes() == full.read_bytes()
    assert float(taker.out.partition("received ")[2].partition(" kB")[0]) < 100
    kilobytes = int(taker.out.partition("VmHWM:")[2].split()[0])
    assert kilobytes < 500_000


def test_lines_arrive_in_their_holders_order(shell):
    (shell.folder / "a").write_text(rules := "*.log\n!keep.log\nbuild/\n")
    (shell.folder / "b").touch()
    assert shell.run("sync", "a", "b").status == 0
    assert (shell.folder / "b").read_text() == rules
