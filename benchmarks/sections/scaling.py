"""What ten times n, d or N does to a round's CPU time and memory."""

import tracemalloc
from typing import NamedTuple

import numpy as np

from benchmarks import inputs
from benchmarks.bench import Bench, check
from benchmarks.findings import Findings, Target, at_most, ratio, seconds, size, table, times
from benchmarks.inputs import Layout
from benchmarks.machine import best_cpu
from benchmarks.rigs.memory import find_difference, run_round

PAGE = "performance.md"


class Cost(NamedTuple):
    cpu: float = 0
    memory: float = 0


def measure(bench: Bench) -> Findings:
    n, d = bench.sizes.n, bench.sizes.differences[-1]
    drift = n // 100
    # The first layout of each costs what does not depend on the variable. No parties cost nothing.
    steps: dict[str, list[Layout | None]] = {
        "n": [Layout.pair(count, n // 1_000) for count in (n // 100, n, 10 * n)],
        "d": [Layout.pair(n, count) for count in (0, d // 10, d)],
        "N": [None, *(Layout(N, n // 10, drift // N, drift // N) for N in (10, 100))],
    }
    rows: list[list[str]] = []
    targets: list[Target] = []
    for variable, layouts in steps.items():
        base, low, high = costs = [_cost(bench, lay) if lay else Cost() for lay in layouts]
        rows += [
            [variable, *_describe(layout), seconds(cost.cpu), size(cost.memory)]
            for layout, cost in zip(layouts, costs, strict=True)
            if layout
        ]
        for what, fixed, once, tenfold in zip(("CPU time", "memory"), base, low, high, strict=True):
            growth = ratio(tenfold - fixed, max(0, once - fixed))
            targets.append(at_most(f"ten times {variable}: {what}", growth, 12, times))
    return Findings([table(["varying", "n", "d", "N", "CPU time", "memory"], rows)], targets)


def _describe(layout: Layout) -> list[str]:
    return [f"{count:,}" for count in (len(layout.held(0)), len(layout.differing), layout.parties)]


def _cost(bench: Bench, layout: Layout) -> Cost:
    sets, differing = inputs.key_sets(layout)
    found, spent = best_cpu(lambda: find_difference(sets), bench.sizes.repeats)
    check(np.array_equal(found, differing), "setrelay")
    # Tracing slows the round, so it has a run of its own. Sorting's peak would hide the round's.
    ascending = [np.sort(keys) for keys in sets]
    held = sum(keys.nbytes for keys in ascending)
    tracemalloc.start()
    try:
        run_round(ascending)
        return Cost(spent, held + tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()
