"""Real processes and `kill -9`, at points taken from the relay's log. KILL_RUNS=N runs more."""

import os
import random

import pytest

from tests.support.processes import eventually, lines, write_lines
from tests.support.truth import check_report, drifted, numbered

RUNS = int(os.environ.get("KILL_RUNS", 8))
POINTS = [("joined", 1), ("joined", 3), ("resolved", 1), ("finished", 1)]


class Scene:
    """A relay and three parties that sync their files."""

    def __init__(self, shell, dice):
        self.shell, self.relay, self.earlier = shell, shell.relay(), []
        self.options = dice.choice([(), ("--capacity", 2000)])
        self.sets = drifted(dice.random(), "abc", 20_000, own=dice.choice([2, 300]), lost=2)
        # Bulky items make the transfers last long enough to be hit.
        for name, items in self.sets.items():
            items |= {item.ljust(200_000, b".") for item in numbered(f"bulk-{name}", 10)}
        self.files = {n: write_lines(shell.folder / n, items) for n, items in self.sets.items()}
        self.parties = {name: self.start(name) for name in dice.sample("abc", 3)}

    def start(self, name):
        return self.relay.party("sync", self.files[name], name, 3, "--timeout", 60, *self.options)

    def count(self, kind):
        return sum(len(relay.events(kind)) for relay in [*self.earlier, self.relay])

    def reach(self, point):
        """A killed relay may have stored an event and not logged it, so a later one will do."""
        signs = [*POINTS[point:], ("ended", 1)]
        eventually(lambda: any(self.count(kind) >= count for kind, count in signs))

    def kill_relay(self):
        self.relay.process.kill()
        self.earlier.append(self.relay)
        self.relay = self.shell.relay(port=self.relay.port)

    def kill_party(self, name):
        self.parties[name].kill()
        if lines(self.files[name]) == self.sets[name]:
            self.parties[name] = self.start(name)
            return
        # It had begun to write, so its set has changed and it belongs to the next round.
        assert lines(self.files[name]) >= self.sets[name]
        del self.parties[name]
        self.finish()
        self.parties = {other: self.start(other) for other in self.sets}

    def finish(self):
        for process in self.parties.values():
            finished = process.finish()
            assert finished.status == 0, finished.err


@pytest.mark.parametrize("seed", range(RUNS))
def test_every_file_ends_as_the_union(shell, seed):
    dice = random.Random(seed)
    scene = Scene(shell, dice)
    point = seed // 2 % len(POINTS)
    if seed % 2:
        if point and dice.random() < 0.5:
            scene.reach(dice.randrange(point))
            scene.kill_relay()
        scene.reach(point)
        scene.kill_party(dice.choice("abc"))
    else:
        scene.reach(point)
        scene.kill_relay()
    scene.finish()
    union = sorted(set.union(*scene.sets.values()))
    for path in scene.files.values():
        assert sorted(path.read_bytes().splitlines()) == union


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
