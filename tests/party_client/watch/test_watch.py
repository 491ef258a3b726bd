import asyncio
import contextlib
import json
import shutil
import signal
import sqlite3
import time

import pytest
import trustme

import setrelay
from relay_server.rounds.calling import GRACE_SECONDS
from setrelay import ItemSet, SetRelayError
from tests.support.fleet import BASE, Fleet
from tests.support.processes import eventually, lines, write_lines


@pytest.fixture
def fleet(shell, relay):
    return Fleet(shell, relay, "--policy=changes")


def test_additions_and_deletions_spread_and_all_stop_cleanly(fleet):
    fleet.start("abc", "--every=600")
    fleet.append("a", b"new")
    fleet.await_lines(BASE | {b"new"})
    fleet.await_step()
    fleet.save("b", BASE - {b"base-1"})
    fleet.await_lines(BASE - {b"base-1"})
    fleet.await_step()
    assert len(fleet.relay.events("finished")) == 2
    for watcher in fleet.watchers.values():
        watcher.popen.terminate()
    finished = fleet.watchers["c"].finish()
    assert finished.out == "Watching in group g as c.\nRound 1: added 1.\nRound 2: removed 2.\n"
    assert [(w.finish().status, w.finish().err) for w in fleet.watchers.values()] == [(0, "")] * 3
    assert not list(fleet.shell.folder.glob("*setrelay-*"))


def test_parties_that_are_never_online_together(fleet):
    fleet.start(["hub", "a", "b"])
    fleet.watchers.pop("b").kill()
    fleet.save("a", BASE - {b"base-1"})
    fleet.await_lines(BASE - {b"base-1"})
    fleet.watchers.pop("a").kill()
    fleet.save("b", BASE - {b"base-2"})
    fleet.start("b").await_lines(BASE - {b"base-1", b"base-2"})


@pytest.mark.slow
def test_a_watcher_that_stalls_is_left_out_and_catches_up(fleet):
    fleet.start("abc").watchers["c"].popen.send_signal(signal.SIGSTOP)
    for line in (b"x", b"y"):
        fleet.append("a", line)
        eventually(lambda: line in lines(fleet["b"]))  # noqa: B023
    assert fleet.states()["c"] == "behind"
    fleet.watchers["c"].popen.send_signal(signal.SIGCONT)
    fleet.await_lines(BASE | {b"x", b"y"})


@pytest.mark.parametrize("store", ["setrelay.db", "new.db"])
def test_they_outlive_the_relay(fleet, store):
    fleet.start("ab").append("a", b"x")
    fleet.await_lines(BASE | {b"x"})
    fleet.await_step()
    fleet.relay.process.kill()
    fleet.save("b", BASE)
    eventually(lambda: fleet.warnings("a"))
    fleet.relay = fleet.shell.relay("--store", store, port=fleet.relay.port)
    fleet.await_lines(BASE)
    fleet.append("a", b"y")
    fleet.await_lines(BASE | {b"y"})
    assert len(fleet.warnings("a")) == 1


def test_replicas_with_tokens_tls_and_a_secret(shell, database):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(shell.folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        shell.folder / "cert.pem"
    )
    (shell.folder / "secret").write_text("s")
    env, flags = (
        {"SETRELAY_TOKEN": "t"},
        ("--store", database, "--tls-cert=cert.pem", "--tls-key=cert.pem"),
    )
    first, second = (shell.relay(*flags, env=env) for _ in range(2))
    fleet = Fleet(shell, first, "--policy=changes", "--ca=ca.pem", "--secret-file=secret", env=env)
    fleet.start("ab").start("c", relay=second).save("c", BASE - {b"base-1"})
    fleet.await_lines(BASE - {b"base-1"})
    second.process.kill()
    fleet.append("a", b"x")
    fleet.await_lines(BASE - {b"base-1"} | {b"x"}, "ab")
    shell.relay(*flags, env=env, port=second.port)
    fleet.await_lines(BASE - {b"base-1"} | {b"x"})


@pytest.mark.parametrize(
    ("save", "cause"), [(b"", "gone from it"), (b"\xff\n", "UTF-8"), (None, "no such file")]
)
def test_it_goes_on_after_a_bad_save_and_says_so_once(fleet, save, cause):
    fleet.start("abc")
    fleet["a"].unlink() if save is None else fleet["a"].write_bytes(save)
    eventually(lambda: fleet.warnings("a"))
    fleet.append("b", b"x")
    fleet.await_lines(BASE | {b"x"}, "bc")
    eventually(lambda: fleet.states() == {"a": "behind", "b": "in step", "c": "in step"})
    fleet.save("a", BASE)
    fleet.await_lines(BASE | {b"x"})
    [warning] = fleet.warnings("a")
    assert cause.lower() in warning.lower()


def test_a_refused_plan_is_told_once_and_causes_no_loop(shell, relay):
    fleet = Fleet(shell, relay, "--policy=from:a").start("ab")
    fleet.save("a", set())
    eventually(lambda: fleet.warnings("b"))
    time.sleep(1)
    assert (len(relay.events("finished")), len(fleet.warnings("b"))) == (1, 1)
    assert (fleet.states(), lines(fleet["b"])) == ({"a": "in step", "b": "behind"}, BASE)
    fleet.save("a", BASE | {b"x"})
    fleet.await_lines(BASE | {b"x"})
    fleet.await_step()


def test_a_chain_of_followers_settles_and_a_circle_is_refused(shell, relay):
    fleet = Fleet(shell, relay).start("b", "--policy=from:a").start("c", "--policy=from:b")
    fleet.command("watch", "a", "--policy=from:c").finish().assert_error("follow each other")
    fleet.start("a", "--policy=from:a").save("a", BASE - {b"base-1"})
    fleet.await_lines(BASE - {b"base-1"})


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("b", ("--policy=majority",), "no majority"),
        ("b", ("--normalize=trim",), "disagree on --normalize"),
        ("b", ("--every=0",), "--every must be"),
        ("a", (), "already a watcher"),
    ],
)
def test_what_is_wrong_at_the_start_ends_it(shell, relay, name, flags, cause):
    fleet, other = Fleet(shell, relay).start("a"), write_lines(shell.folder / "other", BASE)
    fleet.command("watch", name, *flags, source=other).finish().assert_error(cause)


def test_an_operator_looks_without_changing_anything_and_syncs(fleet):
    fleet.start("abc").watchers.pop("c").kill()
    fleet.relay.await_events("unwatched")
    write_lines(fleet["laptop"], BASE | {b"x"})
    looked = fleet.command("diff", "laptop", "--json").finish()
    report = looked.report
    assert (looked.status, report["lacks"], report["absent"]) == (
        1,
        {"a": 1, "b": 1, "laptop": 0},
        ["c"],
    )
    assert lines(fleet["a"]) == BASE
    assert fleet.command("sync", "laptop").finish().status == 0
    fleet.await_lines(BASE | {b"x"})
    assert "laptop" not in fleet.states()


def test_with_no_watcher_there_is_no_one_to_meet(fleet):
    fleet.command("diff", "a", "--timeout=1").finish().assert_error("no watcher", "--parties")


@pytest.mark.parametrize("parties", ["3", "a,b,cron"])
def test_watchers_join_a_round_that_counts_them(shell, relay, parties):
    fleet = Fleet(shell, relay).start("ab")
    write_lines(fleet["cron"], BASE | {b"x"})
    assert fleet.command("sync", "cron", "--parties", parties).finish().status == 0
    fleet.await_lines(BASE | {b"x"})


def test_a_killed_party_of_a_counted_round_holds_up_no_watcher(shell, relay):
    fleet = Fleet(shell, relay).start("ab")
    cron = fleet.command("sync", "cron", "--parties", 4)
    relay.await_events("joined", 3)
    cron.kill()
    fleet.append("a", b"x")
    fleet.await_lines(BASE | {b"x"})


def test_json_and_on_change(fleet):
    fleet.start("a")
    fleet.command("watch", "b", "--json", "--on-change", "cat >> hooked; exit 1")
    fleet.relay.await_events("watching", 2)
    watcher = fleet.shell.started[-1]
    for count, (name, line) in enumerate((("a", b"x"), ("b", b"y"), ("a", b"z")), 1):
        fleet.append(name, line)
        eventually(lambda: watcher.out.read_text().count("\n") == count)  # noqa: B023
    watcher.popen.terminate()
    reports = watcher.finish().out.splitlines()
    assert [json.loads(line)["added"] for line in reports] == [1, 0, 1]
    assert fleet["hooked"].read_text().splitlines() == reports[::2]
    assert watcher.finish().err.count("--on-change ended") == 1


def test_tables_and_files_without_notices_are_polled(shell, relay, postgres, database):
    script = "CREATE TABLE t (id integer PRIMARY KEY, v text); "
    script += "INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c')"
    postgres.sql(database, script)
    with contextlib.closing(sqlite3.connect(shell.folder / "a.db", isolation_level=None)) as lite:
        lite.executescript(f"PRAGMA journal_mode = WAL; {script}")
        fleet = Fleet(shell, relay, "--policy=changes", "--table=t", "--every=0.2")
        fleet.start("a", source="sqlite:///a.db").start("b", source=database)
        lite.execute("DELETE FROM t WHERE id = 1")
        eventually(lambda: postgres.sql(database, "SELECT count(*) FROM t").strip() == "2")
        postgres.sql(database, "UPDATE t SET v = 'edited' WHERE id = 2")
        eventually(lambda: lite.execute("SELECT * FROM t").fetchall() == [(2, "edited"), (3, "c")])


def test_a_file_is_polled_where_the_system_has_no_notices_left(shell, relay):
    patch = "import watchfiles\ndef none(*_, **__): raise OSError(24, '')\nwatchfiles.watch = none"
    fleet = Fleet(shell, relay, "--every=0.2", patch=patch).start("ab")
    fleet.append("a", b"x")
    fleet.await_lines(BASE | {b"x"})


def test_the_store_keeps_only_the_watchers(fleet):
    fleet.start("ab")
    for number in range(5):
        fleet.append("a", b"secret-%d" % number)
        eventually(lambda: len(lines(fleet["b"])) == 101 + number)  # noqa: B023
    fleet.await_step()
    fleet.relay.process.popen.terminate()
    fleet.relay.process.finish()
    with contextlib.closing(sqlite3.connect(fleet["setrelay.db"])) as store:
        assert store.execute("SELECT count(*) FROM log").fetchall() == [(1,)]
    fleet.watchers.pop("b").kill()
    fleet.relay = fleet.shell.relay(port=fleet.relay.port)
    eventually(lambda: fleet.states() == {"a": "in step", "b": "missing"})


async def test_sets_in_python_stay_in_step():
    a, b = ItemSet(["x"]), ItemSet(["y"])
    async with setrelay.run_relay() as relay, contextlib.AsyncExitStack() as stack:
        watches = [
            await stack.enter_async_context(
                contextlib.aclosing(setrelay.watch(items, relay=relay.url, group="g", name=name))
            )
            for name, items in (("a", a), ("b", b))
        ]

        async def missing():
            results = await asyncio.wait_for(
                asyncio.gather(*map(anext, watches)), 10 * GRACE_SECONDS
            )
            return [[entry.item for entry in result.missing] for result in results]

        assert await missing() == [[b"y"], [b"x"]]
        await asyncio.to_thread(a.add, "z")
        assert await missing() == [[], [b"z"]]
        assert sorted(a) == sorted(b) == [b"x", b"y", b"z"]
        with pytest.raises(SetRelayError, match="its own `name`"):
            await anext(setrelay.watch(ItemSet(), relay=relay.url, group="g", name="a"))


def test_state_that_is_removed_under_a_watcher_is_not_remembered(fleet, tmp_path):
    fleet.start("a", "--state=state").start("b").append("b", b"x")
    fleet.await_lines(BASE | {b"x"})
    fleet.await_step()
    shutil.rmtree(fleet["state"])
    fleet.save("a", BASE | {b"restored"})
    fleet.await_lines(BASE | {b"x", b"restored"})


def test_a_watcher_that_fails_a_counted_round_is_not_called_to_it_again(shell):
    fleet = Fleet(shell, shell.relay("--max-item=100"))
    write_lines(fleet["a"], BASE | {b"x" * 200})
    fleet.start("a")
    assert (
        fleet.command("sync", "b", "--parties=2", "--quorum=1", "--timeout=2").finish().status == 0
    )
    assert len(fleet.relay.events("joined")) == 2


def test_a_write_that_is_taken_back_at_once_is_made_again(shell, relay):
    hook = "--on-change=test -e once || { touch once; echo stray >> b; }"
    fleet = Fleet(shell, relay, "--policy=from:a").start("a").start("b", hook)
    fleet.append("b", b"stray")
    relay.await_events("finished", 2)
    fleet.await_lines(BASE)


def test_a_conflict_that_is_settled_by_hand_is_over(shell, relay):
    fleet = Fleet(shell, relay, "--format=csv", "--key=id")
    for name in "ab":
        fleet[name].write_text(f"id,v\n1,{name}\n")
    fleet.start("ab")
    eventually(lambda: fleet.warnings("a") and fleet.states() == dict.fromkeys("ab", "behind"))
    fleet["b"].write_text("id,v\n1,a\n")
    fleet.await_step()


def test_the_first_watcher_does_not_make_the_log_forget_its_rounds(shell, relay):
    fleet = Fleet(shell, relay)
    assert fleet.command("sync", "cron", "--parties=1").finish().status == 0
    fleet.start("a")
    relay.process.kill()
    fleet.relay = shell.relay(port=relay.port)
    fleet.relay.await_events("watching")
    assert fleet.command("diff", "cron", "--json").finish().report["round"] == 2
