"""A real relay under load: one crowded round, many groups, and its health during a large decode."""

import asyncio
import os
import resource
import time
from collections.abc import Awaitable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain

import numpy as np

from benchmarks import inputs
from benchmarks.bench import Bench, check
from benchmarks.findings import Findings, at_most, seconds, size, table
from benchmarks.inputs import Layout, Lines
from benchmarks.rigs import processes
from benchmarks.rigs.health import probed
from benchmarks.rigs.meter import HOST
from benchmarks.rigs.processes import Cost
from party_client import Result, reconcile
from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.base import Offer
from party_client.meeting.membership import make_membership
from party_client.meeting.relay.connection import take_part
from party_client.meeting.relay.party import Party
from party_client.result.result import missing_items
from setrelay.transport.endpoint import Endpoint

PAGE = "load.md"
PATIENCE = 300


@dataclass(frozen=True)
class Run:
    """`cpu` is that of all the parties together."""

    results: list[Result]
    wall: float
    cpu: float


def measure(bench: Bench) -> Findings:
    n, d = bench.sizes.n, bench.sizes.differences[-1]
    parties, groups, items = n // 1_000, n // 5_000, n // 100
    with _open_files(2 * parties + 256):
        crowd, crowd_cost = _crowd(bench, Layout(parties, items - 2, 2))
        many, many_cost = _groups(bench, groups, Layout(3, items - items // 100, items // 100))
    delays = {
        "no capacity": _health(bench, Layout.pair(n, d), None),
        f"`--capacity {d}`": _health(bench, Layout.pair(n, d), d),
    }
    one_round, at_once = f"{parties:,} parties in one round", f"{groups:,} groups at once"
    return Findings(
        blocks=[
            table(
                ["load", "wall time", "parties' CPU", "relay's CPU", "relay's peak memory"],
                (
                    [name, *map(seconds, (run.wall, run.cpu, cost.cpu)), size(cost.peak)]
                    for name, run, cost in [
                        (one_round, crowd, crowd_cost),
                        (at_once, many, many_cost),
                    ]
                ),
            ),
            table(
                [f"`/healthz` at d = {d:,}", "probes", "median", "p99", "slowest"],
                (
                    [mode, f"{len(some):,}", *map(seconds, np.percentile(some, [50, 99, 100]))]
                    for mode, some in delays.items()
                ),
            ),
        ],
        targets=[
            at_most(f"{one_round}, wall time", crowd.wall, 30, seconds),
            at_most(f"{at_once}, the relay's peak memory", many_cost.peak, 500e6, size),
            at_most(
                f"`/healthz` p99 while d = {d:,} decodes, in the worse mode",
                max(float(np.percentile(some, 99)) for some in delays.values()),
                0.1,
                seconds,
            ),
        ],
    )


def _crowd(bench: Bench, layout: Layout) -> tuple[Run, Cost]:
    pool, record = inputs.lines(layout.union), bench.folder / "cost"
    common = pool[: layout.common].tolist()
    with processes.relay(bench.folder, record) as port:
        run = _run(
            reconcile(
                chain(common, own),
                relay=f"http://{HOST}:{port}",
                group="crowd",
                name=f"party-{number}",
                parties=layout.parties,
                timeout=PATIENCE,
            )
            for number, own in enumerate(pool[layout.common :].reshape(-1, layout.own).tolist())
        )
    _check(run.results, pool, layout)
    return run, Cost.read(record)


def _groups(bench: Bench, groups: int, layout: Layout) -> tuple[Run, Cost]:
    pools, record = [inputs.lines(layout.union, g) for g in range(groups)], bench.folder / "cost"
    parties = [p for g, pool in enumerate(pools) for p in _parties(f"group-{g}", pool, layout)]
    with processes.relay(bench.folder, record) as port:
        run = _together(parties, port)
    for group, pool in enumerate(pools):
        _check([r for r in run.results if r.group == f"group-{group}"], pool, layout)
    return run, Cost.read(record)


def _health(bench: Bench, layout: Layout, capacity: int | None) -> list[float]:
    pool = inputs.lines(layout.union)
    parties = list(_parties("large", pool, layout, capacity))
    with processes.relay(bench.folder) as port, probed(port) as delays:
        run = _together(parties, port)
    _check(run.results, pool, layout)
    return delays


def _parties(
    group: str, pool: Lines, layout: Layout, capacity: int | None = None
) -> Iterator[Party]:
    """They hash and sketch here, before the relay is measured."""
    for number in range(layout.parties):
        membership = make_membership(
            group=group,
            name=f"party-{number}",
            parties=layout.parties,
            capacity=capacity,
            quorum=None,
            timeout=PATIENCE,
        )
        index = LocalIndex(batches_of(pool[layout.held(number)].tolist()), membership.salt)
        yield Party(membership, Offer(index), os.urandom(16))


def _together(parties: Sequence[Party], port: int) -> Run:
    """No party acknowledges its result before all have one, so the relay holds every round."""
    endpoint, finished = Endpoint.parse(f"http://{HOST}:{port}"), asyncio.Barrier(len(parties))

    async def attend(party: Party) -> Result:
        async with take_part(party, endpoint, progress=lambda _: None) as result:
            await finished.wait()
            return result

    return _run(map(attend, parties))


def _run(parties: Iterable[Awaitable[Result]]) -> Run:
    async def everyone() -> list[Result]:
        async with asyncio.timeout(PATIENCE):
            return await asyncio.gather(*parties)

    wall, cpu = time.perf_counter(), time.process_time()
    results = asyncio.run(everyone())
    return Run(results, time.perf_counter() - wall, time.process_time() - cpu)


def _check(results: Sequence[Result], pool: Lines, layout: Layout) -> None:
    for number, result in zip(range(layout.parties), results, strict=True):
        missing = sorted(pool[layout.missing(number)].tolist())
        check(sorted(missing_items(result)) == missing, "setrelay")


@contextmanager
def _open_files(count: int) -> Iterator[None]:
    """The usual soft limit is less than one crowded round's connections."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, count), hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
