"""Random schemas and drift on each engine, judged by the engine's own dump.

SCHEMA_SEEDS=0:500 runs those seeds in the slow test. With a single one, as in SCHEMA_SEEDS=17, it
prints the seed's SQL too.
"""

import os
import shutil
import traceback
from collections import Counter

import pytest

from tests.schemas.copies import MySqlCopy, PostgresCopy, SqliteCopy
from tests.schemas.oracle import Fault
from tests.schemas.scenario import Scenario
from tests.schemas.trial import Trial
from tests.support.processes import need

CHOSEN = os.environ.get("SCHEMA_SEEDS")


@pytest.fixture(params=["sqlite", "postgresql", "mysql"])
def copies(request, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    if request.param == "sqlite":
        need(shutil.which("sqlite3"), "install SQLite's shell")
        copies = [SqliteCopy(tmp_path / f"copy{number}.db") for number in range(3)]
    elif request.param == "postgresql":
        copies = [PostgresCopy(request.getfixturevalue("postgres")) for _ in range(3)]
    else:
        copies = [MySqlCopy(request.getfixturevalue("mariadb")) for _ in range(3)]
    yield copies
    for copy in copies:
        copy.close()


@pytest.fixture
def run_seeds(copies, tmp_path, state_folder):
    def run_seeds(seeds):
        engine, outcomes, failed = copies[0].engine, Counter(), []
        for seed in seeds:
            shutil.rmtree(state_folder, ignore_errors=True)
            trial = Trial(scenario := Scenario(engine, seed), copies, tmp_path)
            if len(seeds) == 1:
                print(scenario)
            try:
                outcome = trial.run()
            except Exception as error:
                is_fault = isinstance(error, Fault)
                outcome = f"FAULT: {error.args[0] if is_fault else type(error).__name__}"
                print(f"{engine} seed {seed}:", error if is_fault else traceback.format_exc(-3))
                failed.append(seed)
            if cause := trial.cause or trial.undo_cause:
                print(f"{engine} seed {seed}, {outcome}: {cause.splitlines()[0]}")
            outcomes[outcome] += 1
        print(f"\n{engine}, {len(seeds)} seeds")
        print("".join(f"{count:6} {name}\n" for name, count in outcomes.most_common()))
        assert not failed, f"these seeds fail: {failed}"
        return outcomes

    return run_seeds


def test_two_seeds(run_seeds):
    assert run_seeds(range(2, 4))["repaired and undone"]


@pytest.mark.slow
@pytest.mark.timeout(0 if CHOSEN else None)
def test_many_seeds(run_seeds):
    first, _, end = (CHOSEN or "4:29").partition(":")
    seeds = range(int(first), int(end or int(first) + 1))
    outcomes = run_seeds(seeds)
    # A setrelay that refused everything would break no promise.
    assert outcomes["repaired and undone"] >= len(seeds) // 5
