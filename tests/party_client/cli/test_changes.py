"""`--policy changes` through the commands."""

import fcntl
import shutil

import pytest

import setrelay
from setrelay import SetRelayError
from tests.support.processes import free_port, lines, write_lines
from tests.support.repairs import undo
from tests.support.truth import numbered

BASE = numbered("base", 100)


def sync(*paths, **options):
    return setrelay.sync(*paths, policy="changes", **options)


@pytest.fixture
def copies(tmp_path):
    sync(paths := [write_lines(tmp_path / name, BASE) for name in "abc"])
    return paths


def test_a_deletion_spreads_through_any_meetings_and_so_does_its_reversal(copies):
    a, b, c = copies
    write_lines(a, BASE - {b"base-1"})
    write_lines(c, BASE | {b"new"})
    for pair in ((a, b), (b, c), (a, c)):
        sync(pair)
    assert list(map(lines, copies)) == [BASE - {b"base-1"} | {b"new"}] * 3
    write_lines(c, BASE)
    reports = sync(copies)
    assert list(map(lines, copies)) == [BASE] * 3
    assert [(r.result.size, r.result.difference) for r in reports] == [(100, 2)] * 3
    assert [entry.item for entry in reports[0].result.missing] == [b"base-1"]


def test_a_newcomer_with_a_stale_copy_deletes_nothing_and_revives_nothing(copies, tmp_path):
    write_lines(copies[0], BASE - {b"base-1"})
    sync(copies)
    sync(copies[1], stale := write_lines(tmp_path / "d", BASE - {b"base-2"}))
    assert lines(stale) == lines(copies[1]) == BASE - {b"base-1"}


def test_undo_is_an_edit_like_any_other(copies):
    write_lines(copies[0], BASE - {b"base-1"})
    sync(copies)
    undo(copies[1])
    sync(copies)
    assert list(map(lines, copies)) == [BASE] * 3


@pytest.mark.parametrize(
    "options", [{}, {"normalize": "trim,casefold,nfc"}, {"ignore_columns": "x"}]
)
def test_two_edits_conflict_until_one_is_adopted(tmp_path, options):
    a, b, c, d = paths = [tmp_path / f"{name}.csv" for name in "abcd"]

    def put(path, value):
        path.write_text("id,v\n0,same\n" + f"1,{value}\n" * bool(value))

    def meet(*some):
        sync(some, key="id", **options)
        return [path.read_text().partition("1,")[2].strip() for path in paths]

    for path in paths:
        put(path, "old")
    meet(*paths)
    put(a, "left")
    put(b, "right")
    assert meet(*paths) == meet(c, d) == ["left", "right", "old", "old"]
    put(a, "right")
    put(b, "left")
    assert meet(*paths) == ["right", "left", "old", "old"]
    put(b, "right")
    assert meet(*paths) == ["right"] * 4
    put(c, None)
    put(d, "edited")
    assert meet(*paths) == ["edited"] * 4


def test_newest_settles_two_edits(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for times in ((1, 1), (3, 2)):
        for path, time in zip(paths, times, strict=True):
            path.write_text(f"id,at\n0,0\n1,{time}\n")
        sync(paths, key="id", newest="at")
    assert {path.read_text() for path in paths} == {"id,at\n0,0\n1,3\n"}


def test_a_truncated_file_is_stopped_where_it_is(copies, state_folder):
    write_lines(copies[0], numbered("base", 40))
    with pytest.raises(SetRelayError, match=r"60 of the 100 items .* gone from it") as caught:
        sync(copies)
    sync(copies[1:])
    shutil.rmtree(caught.value.hint.rpartition("remove ")[2].rstrip("."))
    sync(copies)
    assert list(map(lines, copies)) == [BASE] * 3


def test_a_file_that_is_being_saved_has_deleted_nothing(copies):
    with copies[0].open("wb", buffering=0) as file, pytest.raises(SetRelayError, match="saving"):
        file.write(b"".join(line + b"\n" for line in sorted(BASE)[:95]))
        sync(copies, timeout=1)
    write_lines(copies[0], BASE)
    sync(copies)
    assert list(map(lines, copies)) == [BASE] * 3


@pytest.mark.parametrize("name", ["record", "hashes-*"])
@pytest.mark.parametrize("harm", ["flip", "empty", "swap"])
def test_a_damaged_or_foreign_state_is_an_error(tmp_path, state_folder, name, harm):
    sync(paths := [write_lines(tmp_path / n, BASE | {n.encode()}) for n in "ab"], group="g")
    write_lines(paths[0], BASE)
    first, second = sorted(state_folder.glob(f"*.changes/{name}"))
    data = first.read_bytes()
    first.write_bytes(
        {
            "flip": data[:40] + bytes([data[40] ^ 1]) + data[41:],
            "empty": b"",
            "swap": second.read_bytes(),
        }[harm]
    )
    with pytest.raises(SetRelayError, match=r"is damaged|of another source"):
        sync(paths, group="g")
    assert lines(paths[1]) == BASE | {b"a", b"b"}


@pytest.mark.parametrize("option", [{"normalize": "casefold"}, {"comments": "base-1"}])
def test_other_reading_options_are_no_mass_deletion(copies, option):
    with pytest.raises(SetRelayError, match=f"made with other `{next(iter(option))}`"):
        sync(copies, **option)
    sync(copies, group="afresh", **option)
    assert list(map(lines, copies)) == [BASE] * 3


def test_the_state_is_small_and_private(tmp_path, state_folder):
    many = sorted(numbered("item", 20_000))
    paths = [write_lines(tmp_path / name, many) for name in "ab"]
    for deleted in (0, 2000, 5000):
        write_lines(paths[0], many[deleted:])
        sync(paths)
        for folder in state_folder.glob("*.changes"):
            sizes = [path.stat().st_size for path in folder.iterdir()]
            assert sum(sizes) <= 20 * (len(many) - deleted) + 32 * deleted
            assert not any(path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir()))


def test_two_runs_never_share_a_state(copies, state_folder):
    with next(state_folder.glob("*.changes/lock")).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(SetRelayError, match="keeps the state"):
            sync(copies, timeout=0.2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("-", "b"), "with standard input"),
        (("a", "b", "--output", "o"), "only be used with --policy union"),
        (("a", "z"), "cannot"),
    ],
)
def test_what_it_cannot_follow(shell, copies, arguments, cause):
    shell.run("sync", *arguments, "--policy", "changes").assert_error(cause)


def test_diff_shows_the_plan_and_tells_no_one_of_what_it_has_not_stored(shell, relay):
    a, b = (write_lines(shell.folder / name, BASE) for name in "ab")

    def meet(command):
        pairs = ((command, a), ("sync", b))
        runs = [
            relay.party(c, path, path.name, 2, "--policy=changes", "--json") for c, path in pairs
        ]
        return [run.finish().report for run in runs]

    meet("sync")
    write_lines(a, BASE - {b"base-1"})
    assert (meet("diff")[0]["plan"]["add"], lines(b)) == ([], BASE)
    assert setrelay.diff(a, b, policy="changes", group="g")[1].plan.remove == [b"base-1"]
    assert meet("sync")[1]["removed"] == 1


def test_all_parties_must_give_it(shell, relay, copies):
    relay.party("sync", "a", "a", 2, "--policy=changes")
    relay.await_events("joined")
    relay.party("sync", "b", "b", 2).finish().assert_error("disagree on --policy")


@pytest.mark.parametrize("way", ["gossip", "quorum and secret"])
def test_other_ways_to_meet(shell, way):
    paths, ports = [write_lines(shell.folder / n, BASE) for n in "ab"], [free_port(), free_port()]
    (shell.folder / "secret").write_text("s")
    relay = None if way == "gossip" else shell.relay()

    def start(path, port, peer):
        if relay:
            flags = ("--quorum=2", "--timeout=2", "--secret-file=secret", "--policy=changes")
            return relay.party("sync", path, path.name, 3, *flags)
        links = (f"--listen=127.0.0.1:{port}", f"--peer=http://127.0.0.1:{peer}")
        terms = ("--group=g", "--parties=2", "--policy=changes", "--name", path.name)
        return shell.start("setrelay", "gossip", path, *links, *terms)

    for first, second in ((BASE, BASE), (BASE - {b"base-1"}, BASE | {b"new"})):
        write_lines(paths[0], first)
        write_lines(paths[1], second)
        for run in list(map(start, paths, ports, reversed(ports))):
            assert run.finish().status == 0, run.finish().err
    assert list(map(lines, paths)) == [BASE - {b"base-1"} | {b"new"}] * 2


def test_on_change_runs_only_after_a_write_and_gets_the_report(shell, copies):
    command = ("sync", "a", "b", "--policy=changes", "--quiet", "--on-change")
    assert shell.run(*command, "exit 3").status == 0
    write_lines(copies[0], BASE | {b"$(touch pwned)"})
    done = shell.run(*command, "cat > report; echo reloaded")
    assert (done.status, done.out, done.err) == (0, "", "reloaded\n")
    assert '"add": [{"item": "$(touch pwned)"}]' in (shell.folder / "report").read_text()
    write_lines(copies[0], BASE)
    shell.run(*command, "exit 3").assert_error("status 3", "has been written")


def test_a_second_row_for_a_key_is_a_conflict(tmp_path):
    a, b = paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path in paths:
        path.write_text("id,at\n0,0\n1,1\n")
    sync(paths, key="id")
    a.write_text("id,at\n0,0\n1,1\n1,2\n")
    assert [report.is_settled for report in sync(paths, key="id")] == [False, False]
    assert b.read_text() == "id,at\n0,0\n1,1\n"
    sync(paths, key="id", newest="at")
    assert a.read_text() == b.read_text() == "id,at\n0,0\n1,2\n"


def test_a_link_may_be_pointed_at_a_new_version(copies, tmp_path):
    (link := tmp_path / "link").symlink_to(copies[0])
    sync(link, copies[1])
    link.unlink()
    link.symlink_to(write_lines(tmp_path / "next", BASE - {b"base-1"}))
    sync(link, copies[1])
    assert lines(copies[1]) == BASE - {b"base-1"}
