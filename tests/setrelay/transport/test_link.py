"""Lines that are slower than every timeout, or that keep being cut."""

import asyncio
import random

import pytest
from yarl import URL

from benchmarks.rigs.meter import Line, metered
from party_client.meeting.relay import connection
from setrelay import Limits, reconcile, run_relay
from setrelay.errors import Unavailable
from setrelay.transport import dial, gate
from tests.support.marks import slow
from tests.support.processes import free_port, lines, write_lines

# One item that is twice as long on its way as any timeout here.
LARGE = {random.Random(0).randbytes(300_000).hex().encode()}
SLOW = Line(rate=70_000)
HEARTBEAT = 1.5
PRELUDE = f"from setrelay.protocol import messages\nmessages.HEARTBEAT_SECONDS = {HEARTBEAT}"


def noise(count):
    chance = random.Random(count)
    return {chance.randbytes(50).hex().encode() for _ in range(count)}


async def across(line, far, near, relay, **options):
    """Party `far` is behind the line."""
    async with metered(URL(relay.url).port, line) as meter:
        results = await asyncio.gather(
            reconcile(far, relay=meter.url, group="g", name="far", parties=2, **options),
            reconcile(near, relay=relay.url, group="g", name="near", parties=2, **options),
        )
    return meter, [{entry.item for entry in result.missing} for result in results]


@pytest.mark.slow
@pytest.mark.parametrize("sets", [(LARGE, set()), (set(), LARGE)], ids=["up", "down"])
async def test_progress_counts_as_life(monkeypatch, sets):
    for module in (dial, gate):
        monkeypatch.setattr(module, "HEARTBEAT_SECONDS", HEARTBEAT)
    monkeypatch.setattr(connection, "_GRACE_SECONDS", 2)
    async with run_relay(limits=Limits(idle_timeout=2, retention=1)) as relay:
        meter, missing = await across(SLOW, *sets, relay, timeout=2)
    assert (missing, meter.connections) == (list(sets[::-1]), 1)


@pytest.mark.parametrize("options", [{}, slow({"secret": "s"})])
@pytest.mark.parametrize("way", ["up", slow("down")])
async def test_a_cut_transfer_goes_on_where_it_was(way, options):
    common, own = {b"common"}, noise(30_000)
    sets = (common | own, common)[:: 1 if way == "up" else -1]
    async with run_relay() as relay:
        whole, _ = await across(Line(), *sets, relay, **options)
        meter, missing = await across(Line(life=600_000), *sets, relay, **options)
    assert missing == [sets[1] - sets[0], sets[0] - sets[1]]
    assert meter.connections > 2
    assert getattr(meter, way).bytes < 1.5 * getattr(whole, way).bytes


@pytest.mark.slow
async def test_a_line_that_never_carries_a_whole_message_is_given_up():
    async with run_relay() as relay:
        with pytest.RaisesGroup(pytest.RaisesExc(Unavailable, match="lost the connection")):
            await across(Line(life=50_000), set(), LARGE, relay, timeout=2)


@pytest.mark.slow
async def test_gossip_waits_for_a_slow_line_further_on(shell):
    """c has all that it lacks, and hears only through a that b's item is still on its way."""
    port, paths = free_port(), [shell.folder / name for name in "abc"]
    for path, items in zip(paths, (LARGE, set(), LARGE), strict=True):
        write_lines(path, items)

    def node(path, *link):
        terms = ("--group", "g", "--name", path.name, "--parties", 3, "--timeout", 4)
        command = ("setrelay", "gossip", path, *terms, "--idle-timeout", 2, *link)
        return shell.start(*command, prelude=PRELUDE)

    async with metered(port, Line(rate=40_000)) as meter:
        nodes = [
            node(paths[0], "--listen", f"127.0.0.1:{port}"),
            node(paths[1], "--peer", meter.url),
            node(paths[2], "--peer", f"http://127.0.0.1:{port}"),
        ]
        for each in nodes:
            finished = await asyncio.to_thread(each.finish)
            assert finished.status == 0, finished.err
    assert lines(paths[1]) == LARGE
