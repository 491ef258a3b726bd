"""The rule for verdicts, against a model of a source and its replica."""

import bisect
from collections import Counter
from random import Random

import numpy as np
import pytest

from party_client.settle import sampler
from party_client.settle.drift import drift_in
from party_client.settle.reader import Reading
from party_client.settle.settling import Waits, settle
from party_client.settle.topology import Topology
from party_client.sources.replication import Replication
from setrelay.algebra.items import Items
from tests.support.marks import slow

KEYS, START, END = 60, 100.0, 900


class Clock:
    """Stands in for the module `time`."""

    now = START

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += max(seconds, 0.02)


class Model:
    """Counters, flags and queue rows. A position is a time, and the replica applies in bursts."""

    def __init__(self, random, has_stamps):
        self.clock, self.has_stamps, self.random = Clock(), has_stamps, random
        self.lag, self.burst = random.choice([0.01, 0.2, 3, 30]), random.choice([0, 0, 0.5, 8])
        self.changes = []
        for _ in range(KEYS):
            rate, times = random.choice([0, 0.05, 0.5, 5]), [0]
            while rate and times[-1] < END:
                times.append(times[-1] + random.expovariate(rate))
            self.changes.append(times)
        # What the replica shows for ever in place of a counter or a flag.
        self.faults = {key: random.choice([0, 10**9]) for key in range(KEYS) if key % 12 < 2}

    def position(self, is_replica):
        at = self.clock.now - self.lag * is_replica
        return at - at % self.burst if is_replica and self.burst else at

    def row(self, key, is_replica):
        """Its version and its stamp."""
        count = bisect.bisect(self.changes[key], self.position(is_replica))
        version = [count, 1 + count % 2, count % 2][key % 3]
        if is_replica and key in self.faults:
            version, count = self.faults[key], 1
        return version, count * self.has_stamps * bool(version)


class Reader:
    is_quick = True

    def __init__(self, model, is_replica):
        self._model, self._is_replica = model, is_replica

    def read(self, keys):
        self._model.clock.now += self._model.random.uniform(0.001, 0.01)
        rows = np.array([self._model.row(int(key), self._is_replica) for key in keys], np.uint64)
        return Reading(rows[:, 0], rows[:, 1], Items.blank(0), np.empty(0, np.int64))

    def replication(self, as_fence=False):
        position = {"log": int(1000 * self._model.position(self._is_replica)) + as_fence}
        return Replication(applies=position) if self._is_replica else Replication(writes=position)


class InProcess:
    own = ("source", "replica")

    def share(self, step, own):
        return dict(zip(self.own, own, strict=True))


@pytest.mark.parametrize("seeds", [range(4), slow(range(4, 150))], ids=["few", "many"])
@pytest.mark.parametrize("has_stamps", [True, False])
def test_just_the_planted_faults_have_drifted(seeds, has_stamps, monkeypatch):
    monkeypatch.setattr("party_client.settle.settling.at_once", lambda f, each: list(map(f, each)))
    outcomes = Counter()
    for seed in seeds:
        model = Model(random := Random(seed), has_stamps)
        monkeypatch.setattr(sampler, "time", model.clock)
        monkeypatch.setattr("party_client.settle.settling.random", random)
        readers = [Reader(model, is_replica) for is_replica in (False, True)]
        topology = Topology(InProcess().share("", [each.replication() for each in readers]))
        keys = [b"%d" % key for key in range(KEYS)]
        verdicts = settle(InProcess(), readers, topology, keys, Waits(300, 0)).verdicts
        drift = drift_in(verdicts, "source", 0, ["source"])
        assert set(verdicts.places[drift.is_drifted]) == model.faults.keys(), seed
        outcomes.update(sound=KEYS - len(model.faults), unsettled=int((~drift.is_drifted).sum()))
    print(outcomes)
    assert outcomes["unsettled"] < outcomes["sound"] / 10
