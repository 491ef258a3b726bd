"""All the bytes that it takes to bring a file up to date, beside rsync."""

import numpy as np

from benchmarks import inputs
from benchmarks.baselines import rsync
from benchmarks.bench import Bench
from benchmarks.findings import Findings, at_most, grid, size, table, times
from benchmarks.inputs import LINE, Layout
from benchmarks.rigs import wire

PAGE = "performance.md"


def measure(bench: Bench) -> Findings:
    sizes = bench.sizes
    layouts = {d: Layout.pair(sizes.n, d) for d in (0, *sizes.differences)}
    ours = {
        d: max(usage.total for usage in wire.usages(bench, layout, sizes.seeds))
        for d, layout in layouts.items()
    }
    # A party sends or receives each of the d items.
    allowed = {d: 4096 + (22 + LINE) * d for d in sizes.differences}
    tightest = max(allowed, key=lambda d: ours[d] / allowed[d])
    lines = {"setrelay, worst": ours, **_rsync(bench, layouts)}

    pool = inputs.lines(sizes.n)
    empty, plain = pool[:0], sizes.n * (LINE + 1)
    newcomer = wire.rounds(bench, [pool, empty], [empty, pool], seeds=1)[1]
    copies = {"a plain copy": plain, "setrelay": newcomer.received}
    if rsync.installed():
        copies["`rsync -z`"] = rsync.traffic(bench.folder, pool, empty)

    return Findings(
        blocks=[
            grid("bytes up and down", "d", lines, size),
            table(["an empty newcomer", "receives"], ([k, size(v)] for k, v in copies.items())),
            f"Files of {sizes.n:,} lines, and {sizes.seeds} seeds for setrelay's worst.",
            rsync.note(),
        ],
        targets=[
            at_most("all of a party's bytes, equal sets", ours[0], 2560, size),
            at_most(
                "all of a party's bytes against 4 KiB + 22 d + its items, "
                f"at the tightest d ({tightest:,})",
                ours[tightest],
                allowed[tightest],
                size,
            ),
            at_most(
                "what an empty newcomer receives, over a plain copy",
                newcomer.received / plain,
                1.4,
                times,
            ),
        ],
    )


def _rsync(bench: Bench, layouts: dict[int, Layout]) -> dict[str, dict[int, int]]:
    if not rsync.installed():
        return {}
    ordered, unordered = {}, {}
    for d, layout in layouts.items():
        pool = inputs.lines(layout.union)
        a, b = pool[layout.held(0)], pool[layout.held(1)]
        ordered[d] = rsync.traffic(bench.folder, np.sort(a), np.sort(b))
        unordered[d] = rsync.traffic(bench.folder, a, inputs.shuffled(b, 1))
    return {"`rsync -z`, sorted": ordered, "`rsync -z`, unsorted": unordered}
