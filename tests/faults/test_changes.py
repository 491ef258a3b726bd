"""CHANGE_SCHEDULES=N runs more."""

import os
from collections import Counter

import pytest

from tests.support.changes import STEPS, Schedule
from tests.support.marks import first_is_quick

SCHEDULES = int(os.environ.get("CHANGE_SCHEDULES", 120))
PARTS = max(2, SCHEDULES // 500)


@pytest.mark.parametrize("part", first_is_quick(range(PARTS)))
def test_every_schedule_converges_with_nothing_lost_and_nothing_back(part):
    counts = Counter()
    for seed in range(part * SCHEDULES // PARTS, (part + 1) * SCHEDULES // PARTS):
        try:
            counts += Schedule(seed).run()
        except BaseException as error:
            error.add_note(f"seed {seed}")
            raise
    kinds = {"add", "delete", "edit", "adopt", "revive", "conflict", "newcomer"}
    assert counts.keys() == kinds | {f"crash {step}" for step in STEPS}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 5])
def test_a_party_that_is_away_for_a_thousand_rounds(seed):
    assert Schedule(seed).run(meetings=1000, away=1)["delete"] > 100
