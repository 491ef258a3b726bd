import pytest

from tests.support.repairs import repair


@pytest.fixture
def own(shell):
    """A file that two runs have repaired."""
    truth, own = shell.folder / "truth.csv", shell.folder / "own.csv"
    own.write_text("id,v\n1,old\n2,gone\n")
    for text in ("id,v\n1,new\n", "id,v\n1,new\n3,c\n"):
        truth.write_text(text)
        repair(truth, own, key="id")
    return own


def test_runs_are_listed_shown_and_undone_since_a_time(shell, own):
    second, first = shell.run("undo", "own.csv", "--list", "--json").report
    assert first == {
        "source": "own.csv",
        "at": first["at"],
        "tables": [],
        "confirmed": True,
        "added": 0,
        "removed": 1,
        "updated": 1,
    }
    listed = shell.run("undo", "own.csv", "--list").out
    assert listed == f"{second['at']}  added 1\n{first['at']}  removed 1, updated 1\n"
    assert shell.run("undo", "own.csv", "--dry-run", "--since", "1h30m").out == (
        f"Would undo the run of {second['at']}.\nown.csv: 1 to remove\n- id 3, v c\n"
        f"Would undo the run of {first['at']}.\nown.csv: 1 to add, 1 to update\n"
        "+ id 2, v gone\n~ id 1: v new -> old\n"
    )
    plan = shell.run("undo", "own.csv", "--dry-run", "--only", "removed", "--json").report["plan"]
    assert plan == {"add": [{"item": '{"id":"2","v":"gone"}'}], "remove": [], "update": []}
    done = shell.run("undo", "own.csv", "--since", first["at"], "--json")
    assert (done.status, [each["removed"] for each in done.report]) == (0, [1, 0])
    assert own.read_text() == "id,v\n1,old\n2,gone\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--since 2999-01-01", "no such run"),
        ("--since 2", "--since cannot take"),
        ("--only added", "--only cannot take"),
        ("--list --dry-run", "cannot be used with"),
    ],
)
def test_bad_options_change_nothing(shell, own, words, cause):
    shell.run("undo", "own.csv", *words.split()).assert_error(cause)
    assert own.read_text() == "id,v\n1,new\n3,c\n"
