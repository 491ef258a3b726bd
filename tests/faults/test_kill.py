"""Real processes and `kill -9`, in rounds held still at each stage. KILL_RUNS=N runs more."""

import os
import random
import signal

import pytest

from tests.support.processes import eventually, lines, write_lines
from tests.support.truth import check_report, drifted

# By stage: the message at which parties stop, and all the milestones that the relay has passed.
STAGES = {
    "gathering": ("welcome", {"joined"}),
    "comparing": ("ask", {"joined"}),
    "fetching": ("fetch", {"joined", "resolved"}),
    "verifying": ("verified", {"joined", "resolved", "finished"}),
    "written": ("done", {"joined", "resolved", "finished"}),
}
MILESTONES = ("joined", "resolved", "finished", "ended")
RUNS = int(os.environ.get("KILL_RUNS", 2 * len(STAGES)))

# Stops a party before it takes in or sends one kind of message, until the file `go` exists.
HOLD = """
import pathlib
import time
from party_client.meeting.relay.party import Party
from setrelay.protocol import codec, messages

def hold(party, message):
    if message.type == {kind!r}:
        pathlib.Path("held-" + party.membership.name).touch()
        deadline = time.monotonic() + 120
        while not pathlib.Path("go").exists():
            assert time.monotonic() < deadline
            time.sleep(0.02)

def hear(party, frame, hear=Party.hear):
    hold(party, codec.decode(messages.FROM_RELAY, frame))
    yield from hear(party, frame)

def say(party, message, say=Party.say):
    hold(party, message)
    return say(party, message)

Party.hear, Party.say = hear, say
"""


class Scene:
    """A relay and three parties that sync their files, and cannot get past `stage`."""

    def __init__(self, shell, dice, stage):
        self.shell, self.relay, self.stage = shell, shell.relay(), stage
        self.options, own = dice.choice([(), ("--capacity", 2000)]), dice.choice([2, 300])
        if stage == "comparing":
            # The relay asks only about a large difference, and never at a fixed capacity.
            self.options, own = (), 300
        self.sets = drifted(dice.random(), "abc", 2000, own=own, lost=2)
        self.files = {n: write_lines(shell.folder / n, items) for n, items in self.sets.items()}
        self.parties = {}
        self.start(dice.sample("abc", 2 if stage == "gathering" else 3))
        self.relay.await_events("joined", len(self.parties))
        eventually(self.held)

    def start(self, names):
        patch = HOLD.format(kind=STAGES[self.stage][0])
        for name in names:
            arguments = (self.files[name], name, 3, "--timeout", 60, *self.options)
            self.parties[name] = self.relay.party("sync", *arguments, patch=patch)

    def held(self):
        return [name for name in self.parties if (self.shell.folder / f"held-{name}").exists()]

    def kill(self, process):
        process.kill()
        assert process.popen.returncode == -signal.SIGKILL, "it had exited already"

    def milestones(self):
        return {kind for kind in MILESTONES if self.relay.events(kind)}

    def finish(self):
        """Let the round go on, with a new run for each party that has none."""
        (self.shell.folder / "go").touch()
        self.start([name for name in self.sets if name not in self.parties])
        self.wait()

    def wait(self):
        while self.parties:
            finished = self.parties.popitem()[1].finish()
            assert finished.status == 0, finished.err


@pytest.mark.parametrize("seed", range(RUNS))
def test_every_file_ends_as_the_union(shell, seed):
    dice, stage = random.Random(seed), list(STAGES)[seed // 2 % len(STAGES)]
    scene = Scene(shell, dice, stage)
    union = set.union(*scene.sets.values())
    name = dice.choice(scene.held())
    kills_party, kills_relay = seed % 2, not seed % 2 or dice.random() < 0.5

    if kills_party:
        scene.kill(scene.parties.pop(name))
    if kills_relay:
        scene.kill(scene.relay.process)
    # The relay logs an event before any party hears of it, so this is where the kills landed.
    assert scene.milestones() == STAGES[stage][1]
    assert lines(scene.files[name]) == (union if stage == "written" else scene.sets[name])

    if kills_relay:
        scene.relay = shell.relay(port=scene.relay.port)
    if kills_party and stage == "written":
        # Its set has changed, so it belongs to the next round, which needs the others too.
        (shell.folder / "go").touch()
        scene.wait()
    scene.finish()
    for path in scene.files.values():
        assert sorted(path.read_bytes().splitlines()) == sorted(union)


def test_a_quorum_goes_on_without_a_killed_party(shell, relay):
    sets = drifted(1, "abc", 100, own=3, lost=3)
    files = {name: write_lines(shell.folder / name, items) for name, items in sets.items()}

    def start(name, timeout):
        options = ("--quorum", 2, "--timeout", timeout, "--json")
        return relay.party("sync", files[name], name, "a,b,c,d", *options)

    a, c = start("a", 60), start("c", 60)
    relay.await_events("joined", 2)
    c.kill()
    relay.await_events("disconnected")
    lost = sets.pop("c")
    for process in (start("b", 2), a):
        report = process.finish().report
        check_report(report, sets)
        assert report["absent"] == ["c", "d"]
    assert lines(files["a"]) == lines(files["b"]) == sets["a"] | sets["b"]
    assert lines(files["c"]) == lost
