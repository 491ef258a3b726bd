"""A host that has died must not leave its group looking healthy."""

import json
import re

import pytest

from tests.support.fleet import Fleet
from tests.support.processes import ROOT, eventually


def standing(fleet):
    listed = json.loads(fleet.get("/v1/groups"))
    [group] = listed["groups"] + listed.get("without_rounds", [])
    return group["stale"], group["missing"]


def test_a_dead_watcher_marks_its_group_until_it_is_forgotten(shell):
    fleet = Fleet(shell, shell.relay("--stale-after=2", "--forget-after=5")).start("ab")
    fleet.await_step()
    assert standing(fleet) == (False, 0)
    fleet.watchers.pop("b").kill()
    eventually(lambda: standing(fleet) == (True, 1))
    metrics = fleet.get("/metrics")
    assert 'setrelay_group_stale{group="g"} 1.0' in metrics
    assert 'setrelay_group_missing_parties{group="g"} 1.0' in metrics
    assert "setrelay_watchers 1.0" in metrics
    eventually(lambda: standing(fleet) == (False, 0))


@pytest.mark.slow
def test_parties_on_a_schedule(shell):
    fleet = Fleet(shell, shell.relay("--stale-after=4"), "--parties=3", "--quorum=2")

    def meet(names, *flags):
        for run in [fleet.command("sync", name, *flags) for name in names]:
            assert run.finish().status == 0

    meet("abc")
    meet("ab", "--timeout=1")
    assert fleet.states() == {"a": "in step", "b": "in step", "c": "missing"}
    meet("abd")
    assert (list(fleet.states()), standing(fleet)) == (["a", "b", "d"], (False, 0))
    eventually(lambda: standing(fleet) == (True, 0))


def test_the_alert_rules_name_series_that_exist(shell, relay):
    fleet = Fleet(shell, relay).start("a")
    fleet.await_step()
    names = set(re.findall(r"setrelay_\w+", (ROOT / "examples/alerts.yml").read_text()))
    assert names and names <= set(re.findall(r"^\w+", fleet.get("/metrics"), re.MULTILINE))
