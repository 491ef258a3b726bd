import pytest

from tests.support.processes import lines, write_lines
from tests.support.truth import numbered

BASE = numbered("base", 100)


@pytest.fixture
def prices(shell):
    rows = {"a": "1,1.50\n2,2\n3,3\n", "b": "1,2.50\n2,2\n4,4\n", "c": "1,1.50\n2,2\n3,3\n"}
    for name, text in rows.items():
        (shell.folder / f"{name}.csv").write_text(f"id,price\n9,9\n{text}")
    return ("a.csv", "b.csv", "c.csv", "--key", "id")


def test_diff_shows_the_plan_sync_applies_it_and_undo_takes_it_back(shell, prices):
    before = (shell.folder / "b.csv").read_text()
    plan = (
        "b.csv: 1 to add, 1 to remove, 1 to update\n"
        "+ id 3, price 3\n- id 4, price 4\n~ id 1: price 2.50 -> 1.50\n"
    )
    shown = shell.run("diff", *prices, "--policy", "majority")
    assert (shown.status, shown.err, plan in shown.out) == (1, "", True)
    done = shell.run("sync", *prices, "--policy", "majority")
    assert (done.status, done.err, plan in done.out) == (0, "", True)
    assert "b.csv: added 1, removed 1, updated 1.\nc.csv: unchanged." in done.out
    assert shell.run("diff", *prices).status == 0
    undone = shell.run("undo", "b.csv")
    assert (undone.status, "b.csv: added 1, removed 1, updated 1." in undone.out) == (0, True)
    assert (shell.folder / "b.csv").read_text() == before
    shell.run("undo", "b.csv").assert_error("no run to undo")


def test_the_plan_as_json(shell, prices):
    report = shell.run("sync", *prices, "--policy", "from:a.csv", "--json").report[1]
    assert [report[name] for name in ("added", "removed", "updated", "left")] == [1, 1, 1, 0]
    old, new = '{"id":"1","price":"2.50"}', '{"id":"1","price":"1.50"}'
    assert report["plan"] == {
        "add": [{"item": '{"id":"3","price":"3"}'}],
        "remove": [{"item": '{"id":"4","price":"4"}'}],
        "update": [{"key": '{"id":"1"}', "old": old, "new": new}],
        "undecided": [],
    }


def test_a_split_vote_is_left_and_shown(shell, prices):
    done = shell.run("sync", *prices[1:], "--policy", "majority")
    assert done.status == 1
    assert "? id 1: price 2.50 on b.csv, 1.50 on c.csv\n? id 3, price 3: on c.csv\n" in done.out
    quiet = shell.run("sync", *prices[1:], "--policy", "majority", "--quiet")
    assert (quiet.status, quiet.out, "left 3 items undecided" in quiet.err) == (1, "", True)


@pytest.mark.parametrize("truth", [set(), numbered("base", 50), numbered("other", 100)])
def test_a_bad_source_of_truth_wipes_nobody(shell, truth):
    paths = [write_lines(shell.folder / n, s) for n, s in (("t", truth), ("a", set()), ("b", BASE))]
    refused, count = shell.run("sync", "t", "a", "b", "--policy", "from:t"), len(BASE - truth)
    refused.assert_error(f"{count} of the 100", f"t holds {len(truth)}", f"--max-delete {count}")
    assert list(map(lines, paths)) == [truth, set(), BASE]
    assert "sync would refuse" in shell.run("diff", *paths, "--policy", "from:1").err
    assert shell.run("sync", *paths, "--policy", "from:1", "--max-delete", count).status == 0
    assert list(map(lines, paths)) == [truth] * 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--policy", "vote"), "is not a policy"),
        (("--policy", "from:"), "is not a policy"),
        (("--policy", "from:4"), "names none of a.csv, b.csv, c.csv"),
        (("--policy", "majority", "--output", "o.csv"), "only be used with --policy union"),
        (("--policy", "majority", "--where", "id > 1"), "no longer matches"),
        (("--policy", "from:1", "--newest", "price"), "cannot be used with a source of truth"),
        (("--newest", "cost"), "no column 'cost'"),
        (("--newest", "price", "--ignore-columns", "price"), "is ignored"),
        (("--max-delete", "101%"), "--max-delete is '101%'"),
        (("--recheck", "nan"), "--recheck must be"),
    ],
)
def test_bad_options(shell, prices, flags, cause):
    shell.run("sync", *prices, *flags).assert_error(cause)


def test_a_script_is_for_databases(shell, prices):
    shell.run("diff", *prices, "--sql", "plan.sql").assert_error("--sql is for a database")


def test_an_item_cannot_pass_for_a_line_of_the_plan(shell):
    write_lines(shell.folder / "a", BASE | {b"\x1b[2J" + b"x" * 30 + b" - base-1"})
    write_lines(shell.folder / "b", BASE)
    out = shell.run("diff", "a", "b", "--policy", "from:1", env={"COLUMNS": "40"}).out
    assert "\x1b" not in out
    assert [line[0] for line in out.splitlines() if line[:2] in ("+ ", "- ")] == ["+"]


def test_a_roster_repairs_by_vote_and_an_absent_party_is_no_vote(shell, relay):
    sets = {"a": BASE | {b"x"}, "b": BASE | {b"x"}, "c": BASE | {b"y"}}
    paths = {name: write_lines(shell.folder / name, items) for name, items in sets.items()}

    def sync(roster, *flags):
        runs = [
            relay.party("sync", paths[n], n, roster, "--policy", "majority", *flags) for n in sets
        ]
        return [run.finish().status for run in runs]

    assert sync("a,b,c,d,e", "--quorum", 3, "--timeout", 3) == [1] * 3
    assert {name: lines(path) for name, path in paths.items()} == sets
    assert sync("a,b,c") == [0] * 3
    assert lines(paths["c"]) == sets["a"]


def test_without_its_source_of_truth_a_party_does_nothing(shell, relay):
    a, b = write_lines(shell.folder / "a", BASE), write_lines(shell.folder / "b", BASE | {b"x"})
    runs = [relay.party("sync", path, path.name, 2, "--policy", "from:main") for path in (a, b)]
    for finished in (run.finish() for run in runs):
        assert (finished.status, "main, is not among" in finished.err) == (1, True)
    assert (lines(a), lines(b)) == (BASE, BASE | {b"x"})


def test_nothing_is_removed_on_a_replayed_result(shell, relay):
    a, b = write_lines(shell.folder / "a", BASE), write_lines(shell.folder / "b", BASE | {b"x"})
    dies = "import os, party_client.run.writer as a; a.PlanWriter.write = lambda *_: os._exit(9)"
    first = relay.party("sync", b, "b", 2, "--policy", "from:a", patch=dies)
    assert (relay.party("diff", a, "a", 2).finish().status, first.finish().status) == (1, 9)
    relay.await_events("disconnected")
    again = relay.party("sync", b, "b", 2, "--policy", "from:a").finish()
    assert (again.status, "too old" in again.err, b"x" in lines(b)) == (1, True, True)


def test_a_recheck_counts_only_what_lasts(shell, relay):
    a = write_lines(shell.folder / "a", BASE | {b"on its way", b"lost"})
    b = write_lines(shell.folder / "b", BASE | {b"stray"})
    flags = ("--policy", "from:a", "--recheck", 3, "--json")
    runs = [relay.party("sync", path, path.name, 2, *flags) for path in (a, b)]
    relay.await_events("finished")
    write_lines(b, BASE | {b"stray", b"on its way", b"deleted just now"})
    write_lines(a, BASE | {b"on its way", b"lost", b"added just now"})
    report = [run.finish().report for run in runs][1]
    assert (report["difference"], report["unsettled"]) == (2, [])
    assert lines(b) == BASE | {b"on its way", b"lost", b"deleted just now"}


def test_a_recheck_of_equal_sets_does_not_wait(shell):
    paths = [write_lines(shell.folder / name, BASE) for name in "ab"]
    assert shell.run("diff", *paths, "--recheck", 86400).status == 0


def test_a_token_can_be_tied_to_a_name(shell):
    (shell.folder / "tokens").write_text("g shared\ng name=main own\n* name=spare other\n")
    relay, path = shell.relay("--tokens", "tokens"), write_lines(shell.folder / "a", BASE)

    def run(name, token, group="g"):
        return relay.party(
            "diff", path, name, 1, group=group, env={"SETRELAY_TOKEN": token}
        ).finish()

    for name, token in (("main", "own"), ("copy", "shared"), ("spare", "other")):
        assert run(name, token).status == 0
    for name, token in (("main", "shared"), ("copy", "own"), ("main", "other"), ("spare", "own")):
        run(name, token).assert_error(f"not valid for the name '{name}'")
    run("main", "own", "h").assert_error("not valid for this group")
