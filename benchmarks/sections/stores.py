"""Small rounds a second on each store."""

import asyncio
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from benchmarks import inputs
from benchmarks.bench import Bench, check
from benchmarks.findings import Findings, number, seconds, table
from benchmarks.inputs import Layout
from benchmarks.rigs import processes
from benchmarks.rigs.meter import HOST
from benchmarks.rigs.postgres import find_programs, running_postgres
from benchmarks.rigs.processes import BIN, Cost
from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.base import Offer
from party_client.meeting.membership import make_membership
from party_client.meeting.relay.connection import take_part
from party_client.meeting.relay.party import Party
from party_client.result.result import missing_items
from setrelay.transport.endpoint import Endpoint

PAGE = "load.md"
GROUPS = 10
LAYOUT = Layout(3, 100, 2)


def measure(bench: Bench) -> Findings:
    rows = [["SQLite", "1", *_run(bench, "setrelay.db", 1)]]
    if programs := find_programs():
        with running_postgres(programs) as server:
            for replicas in (1, 2):
                figures = _run(bench, server.new_database(), replicas)
                rows.append(["PostgreSQL", str(replicas), *figures])
    else:
        print("PostgreSQL was skipped: it is not installed")
    return Findings([table(["store", "relays", "rounds a second", "relays' CPU a round"], rows)])


def _run(bench: Bench, store: str, replicas: int) -> list[str]:
    rate, cpu = small_rounds(bench, store, replicas)
    return [number(rate), seconds(cpu)]


def small_rounds(
    bench: Bench, store: str, replicas: int, programs: Path = BIN
) -> tuple[float, float]:
    """Rounds a second, and the relays' CPU for each."""
    each = max(1, bench.sizes.n // 30_000)
    records = [bench.folder / f"cost-{replica}" for replica in range(replicas)]
    with processes.relay(bench.folder, records[0], store, programs):
        pass
    idle = Cost.read(records[0]).cpu
    with ExitStack() as stack:
        ports = [
            stack.enter_context(processes.relay(bench.folder, r, store, programs)) for r in records
        ]
        start = time.perf_counter()
        asyncio.run(_rounds([Endpoint.parse(f"http://{HOST}:{port}") for port in ports], each))
        wall = time.perf_counter() - start
    cpu = sum(Cost.read(record).cpu - idle for record in records)
    return GROUPS * each / wall, cpu / (GROUPS * each)


async def _rounds(endpoints: Sequence[Endpoint], each: int) -> None:
    pool = inputs.lines(LAYOUT.union)

    async def attend(group: int, member: int) -> None:
        membership = make_membership(
            group=f"group-{group}",
            name=f"party-{member}",
            parties=LAYOUT.parties,
            capacity=None,
            quorum=None,
            timeout=60,
        )
        batches = batches_of(pool[LAYOUT.held(member)].tolist())
        missing = sorted(pool[LAYOUT.missing(member)].tolist())
        endpoint = endpoints[(group + member) % len(endpoints)]
        for _ in range(each):
            party = Party(membership, Offer(LocalIndex(batches, membership.salt)), os.urandom(16))
            async with take_part(party, endpoint, progress=lambda _: None) as result:
                check(sorted(missing_items(result)) == missing, "setrelay")

    await asyncio.gather(*(attend(g, m) for g in range(GROUPS) for m in range(LAYOUT.parties)))
