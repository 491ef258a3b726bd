"""Whole rounds against a real relay, with each party's bytes counted at its socket."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from benchmarks import inputs
from benchmarks.bench import Bench, check
from benchmarks.inputs import Layout, Lines
from benchmarks.rigs import processes
from benchmarks.rigs.meter import metered
from party_client import reconcile


@dataclass(frozen=True)
class Usage:
    """One party's round. `sketch` is `sent` less the messages that follow the difference."""

    sent: int
    received: int
    sketch: int
    round_trips: int

    @property
    def total(self) -> int:
        return self.sent + self.received


@cache
def usages(bench: Bench, layout: Layout, seeds: int) -> list[Usage]:
    """Every party's usage in each of several rounds."""
    pool = inputs.lines(layout.union)
    parties = range(layout.parties)
    sets, missing = (
        [pool[part(party)] for party in parties] for part in (layout.held, layout.missing)
    )
    return rounds(bench, sets, missing, seeds)


def rounds(
    bench: Bench, sets: Sequence[Lines], missing: Sequence[Lines], seeds: int
) -> list[Usage]:
    """A seed is part of the group's name, so each one gives the same items different keys."""

    async def party(port: int, group: str, number: int) -> Usage:
        async with metered(port) as meter:
            result = await reconcile(
                sets[number].tolist(),
                relay=meter.url,
                group=group,
                name=f"party-{number}",
                parties=len(sets),
            )
        found = [entry.item for entry in result.missing]
        check(found == sorted(missing[number].tolist()), "setrelay")
        sketch = meter.up.bytes - (result.bytes.sent - result.bytes.sketch_sent)
        return Usage(meter.up.bytes, meter.down.bytes, sketch, result.round_trips)

    async def round_(port: int, seed: int) -> list[Usage]:
        return await asyncio.gather(*(party(port, f"bench-{seed}", n) for n in range(len(sets))))

    with processes.relay(bench.folder) as port:
        return [usage for seed in range(seeds) for usage in asyncio.run(round_(port, seed))]
