import asyncio
import inspect
import json

import pytest
import typer

import setrelay
from party_client.api.sources import Options
from party_client.cli.app import make_app
from setrelay import SetRelayError
from tests.support.repairs import repair, undo


@pytest.fixture
def paths(tmp_path):
    (tmp_path / "a.csv").write_text("id,v\n1,a\n2,b\n")
    (tmp_path / "b.csv").write_text("id,v\n1,x\n2,b\n")
    return [tmp_path / "a.csv", tmp_path / "b.csv"]


@pytest.mark.parametrize(("name", "own"), [("sync", "output"), ("diff", "sql")])
def test_every_option_of_the_command_is_a_keyword(name, own):
    options = typer.main.get_command(make_app()).commands[name].params
    flags = {each.opts[0][2:].replace("-", "_") for each in options if each.opts[0][:2] == "--"}
    assert own in inspect.signature(getattr(setrelay, name)).parameters
    assert flags - {"json", "quiet", "on_change"} == {*Options.__annotations__, own} - {"token"}


def test_a_report_is_what_the_command_prints(shell, paths):
    printed = shell.run("diff", *paths, "--key", "id", "--policy", "from:1", "--json").report
    given = [report.to_dict() for report in setrelay.diff(*paths, key=["id"], policy="from:1")]
    for report in printed + given:
        del report["bytes"]
    assert given == printed


async def test_it_works_where_a_loop_is_running(paths):
    assert setrelay.sync(paths, key="id", policy="from:1")[1].updated == 1


def test_errors_and_warnings_name_the_cause(paths):
    with pytest.raises(SetRelayError, match="give `max_delete` 1"):
        setrelay.sync(paths, key="id", policy="from:1", max_delete=0)
    with pytest.warns(RuntimeWarning, match="sync would refuse"):
        setrelay.diff(paths, key="id", policy="from:1", max_delete=0)
    with pytest.raises(SetRelayError, match="`timeout` cannot take"):
        setrelay.diff(paths, timeout="soon")
    with pytest.raises(SetRelayError, match="a path or a URL"):
        setrelay.diff()
    with pytest.raises(TypeError, match="polcy"):
        setrelay.diff(paths, polcy="union")


async def test_a_result_describes_itself_and_progress_is_told():
    told = []
    async with setrelay.run_relay() as relay:
        terms = {"relay": relay.url, "group": "g", "parties": 2}
        result, _ = await asyncio.gather(
            setrelay.reconcile([], name="a", progress=told.append, **terms),
            setrelay.reconcile(["é"], name="b", **terms),
        )
    assert (
        repr(result)
        == "<Result of round 1 in 'g' for 'a': 2 parties, union 1, difference 1, missing 1>"
    )
    assert (result.missing[0].text, result.missing[0].item) == ("é", "é".encode())
    assert json.loads(json.dumps(result.to_dict()))["missing"] == [
        {"item": "é", "owner": "b", "holders": ["b"]}
    ]
    assert any("exchanging items" in text for text in told)


def test_sets_of_items_are_not_taken_for_paths():
    with pytest.raises(setrelay.SetRelayError, match="not a set of items"):
        setrelay.diff({"a"}, {"b"})


def test_a_reports_repr_shows_what_differs(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text(f"id,v\n1,{name}\n")
    report = setrelay.diff(tmp_path / "a.csv", tmp_path / "b.csv", key="id")[0]
    assert "difference=2, to_add=0, to_remove=0, to_update=0, conflicts=1" in repr(report)


def test_a_vote_without_a_key_warns_of_a_row_in_three_versions(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.csv").write_text(f"id,v\n1,{name}\n2,same\n")
    with pytest.warns(RuntimeWarning, match="Give --key"):
        setrelay.diff(sorted(tmp_path.glob("*.csv")), policy="majority")


def test_a_run_under_a_source_of_truth_that_only_adds_is_the_one_to_undo(tmp_path):
    truth, copy = tmp_path / "a.csv", tmp_path / "b.csv"
    copy.write_text("id,v\n1,wrong\n")
    for text in ("id,v\n1,right\n", "id,v\n1,right\n2,new\n"):
        truth.write_text(text)
        repair(truth, copy, key="id")
    undo(copy)
    assert copy.read_text() == "id,v\n1,right\n"
