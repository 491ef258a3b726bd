"""SCHEDULES=10000 runs that many schedules, and FIRST_SEED=N SCHEDULES=1 replays one."""

import os
from collections import Counter

import pytest

from setrelay.errors import CapacityExceeded, LimitExceeded, Refused, TimedOut, Unavailable
from tests.support.marks import slow
from tests.support.simulation import HARSH, MILD, Simulation

SCHEDULES = int(os.environ.get("SCHEDULES", 300))
FIRST_SEED = int(os.environ.get("FIRST_SEED", 0))


@pytest.mark.timeout(300 + SCHEDULES)
@pytest.mark.parametrize("count", [min(SCHEDULES, 50), slow(SCHEDULES)])
def test_every_schedule_ends_in_the_right_result_or_a_clear_error(count):
    counts = Counter()
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        try:
            seen = Simulation(seed).run()
        except Exception as error:
            error.add_note(f"replay with FIRST_SEED={seed} SCHEDULES=1")
            raise
        failed = any(what.startswith("run ") and what != "run right" for what in seen)
        counts += seen + Counter(["schedule with an error" if failed else "schedule all right"])
    print("", *(f"{times:9,} {what}" for what, times in sorted(counts.items())), sep="\n")

    if count >= 300:
        # A simulation that mostly fails, or misses a path, would prove little. Of the
        # first 300 schedules, 91% are all right.
        assert counts["schedule all right"] > 0.87 * count
        assert all(counts[f"fault {fault}"] for fault in MILD | HARSH)
        assert all(counts[f"event {event}"] for event in ("asked", "closed", "resalted"))
        assert all(counts[f"run {error}"] for error in ("timeout", "capacity", "limit"))


@pytest.mark.parametrize("kind", [TimedOut, CapacityExceeded, LimitExceeded, Refused, Unavailable])
def test_an_error_that_no_fault_explains_fails_the_schedule(kind):
    class Failing(Simulation):
        def _can_strike(self, fault, client):
            return False

        def _calm(self, patient=False):
            clients = super()._calm(patient)
            clients[0].error = kind("for no reason")
            return clients

    for seed in range(4):
        with pytest.raises(AssertionError, match="no fault explains"):
            Failing(seed).run()


def test_a_seed_gives_the_same_schedule_again():
    first, second = Simulation(7), Simulation(7)
    assert first.run() == second.run()
    assert (first.trimmed, first.log) == (second.trimmed, second.log)
