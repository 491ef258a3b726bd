"""A party is called in step only if the round found no difference, or it said that it is."""

import json

import pytest

from relay_server import run_relay
from relay_server.admin.attendance import with_watchers
from relay_server.admin.history import History
from relay_server.admin.metrics import Metrics
from relay_server.driver import Turn
from relay_server.state.events import WatcherState, from_entry
from relay_server.state.watchers import Watchers
from setrelay.protocol.messages import Done
from tests.relay_server.admin.asking import get, metrics
from tests.support.fleet import BASE, Fleet
from tests.support.network import Network
from tests.support.processes import eventually, write_lines
from tests.support.sockets import together
from tests.support.truth import numbered

BAD = numbered("bad", 159)


def meet(fleet, command, *flags):
    runs = [fleet.command(command, name, "--parties=2", *flags) for name in "ab"]
    return [run.finish().status for run in runs]


def differing(fleet):
    """The number of parties that differ, on which the JSON and the gauge must agree."""
    listed = json.loads(fleet.get("/v1/groups"))
    [group] = listed["groups"] + listed.get("without_rounds", [])
    gauge = f'setrelay_group_differing_parties{{group="g"}} {group["differing"]}.0'
    return group["differing"] if gauge in fleet.get("/metrics") else None


@pytest.fixture
def fleet(shell, relay):
    write_lines(shell.folder / "b", BASE | BAD)
    return Fleet(shell, relay)


@pytest.mark.parametrize(
    ("command", "flags", "statuses", "of_a"),
    [
        ("diff", [], [1, 1], "differs"),
        ("diff", ["--recheck=0"], [1, 1], "differs"),
        ("diff", ["--policy=from:a"], [1, 1], "in step"),
        ("sync", ["--policy=from:a"], [0, 2], "in step"),
        ("sync", ["--policy=majority"], [1, 1], "differs"),
    ],
    ids=["diff", "recheck", "diff with a truth", "a guard's refusal", "an undecided vote"],
)
def test_a_copy_differs_until_it_is_repaired(fleet, command, flags, statuses, of_a):
    assert meet(fleet, command, *flags) == statuses
    states = {"a": of_a, "b": "differs"}
    eventually(lambda: fleet.states() == states, 5)
    assert differing(fleet) == list(states.values()).count("differs")
    assert json.loads(fleet.get("/v1/rounds?group=g"))["parties"][1]["in_step"] is None
    assert meet(fleet, "sync") == [0, 0]
    eventually(lambda: fleet.states() == dict.fromkeys("ab", "in step"), 5)
    assert differing(fleet) == 0


def test_a_watcher_that_refuses_its_plan_differs(fleet):
    fleet.start("ab", "--policy=from:a")
    eventually(lambda: fleet.states() == {"a": "in step", "b": "behind"} and differing(fleet) == 1)
    fleet.save("b", BASE)
    fleet.await_step()
    assert differing(fleet) == 0


async def test_a_party_that_says_nothing_is_unconfirmed_until_a_round_finds_no_difference():
    async with run_relay(admin_port=0) as relay:
        for own, state, count in [(b"y", "unconfirmed", 2), (b"x", "in step", 0)]:
            await together(relay.url, {"a": [b"x"], "b": [own]})
            parties = (await get(relay, "/v1/rounds?group=g")).data["parties"]
            assert [party["state"] for party in parties] == [state] * 2
            assert (await metrics(relay))["setrelay_group_unconfirmed_parties", "g"] == count


def test_what_a_party_said_stands_until_it_says_otherwise():
    network, history = Network(), History("r0", Metrics())

    def states_after(**said):
        before = len(network.log)
        clients = network.gather({"a": [b"x"], "b": [b"y"]})
        network.reach("finished")
        for client in clients:
            client.say(Done(in_step=said[client.name]))
        network.settle()
        history.observe(Turn(network.machine.group, list(map(from_entry, network.log[before:]))))
        return [each.state for _, each in sorted(history.groups()["g"].parties.items())]

    assert states_after(a=True, b=False) == ["in step", "differs"]
    assert states_after(a=None, b=None) == ["unconfirmed", "differs"]
    assert states_after(a=False, b=True) == ["differs", "in step"]


@pytest.mark.parametrize(
    ("other", "state"),
    [
        ({}, "in step"),
        ({"features": None}, "in step"),
        ({"features": {"copies": b"c" * 16}}, "unconfirmed"),
        ({"digest": b"y" * 16}, "unconfirmed"),
        ({"digest": b"y" * 16, "applied": True}, "in step"),
        ({"digest": b"y" * 16, "applied": False}, "differs"),
    ],
)
def test_a_watcher_with_another_set_is_in_step_only_on_its_word(other, state):
    same = {"session": b"", "link": "r/1", "since": 0, "digest": bytes(16)}
    same["features"] = {"copies": b""}
    known = {"a": WatcherState(name="a", **same), "b": WatcherState(name="b", **same | other)}
    assert with_watchers({}, Watchers(known), now=1)["b"].state == state
