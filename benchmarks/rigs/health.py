"""Times `/healthz` from a process of its own, so that busy parties do not delay the probe."""

import asyncio
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from benchmarks.bench import ROOT, check
from benchmarks.rigs.meter import HOST

INTERVAL = 0.01


@contextmanager
def probed(port: int) -> Iterator[list[float]]:
    """The seconds that each probe took while the block ran, filled in once it has ended."""
    delays: list[float] = []
    command = [sys.executable, "-m", __name__, str(port)]
    with subprocess.Popen(
        command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as probe:
        assert probe.stdout
        probe.stdout.readline()
        yield delays
        delays += map(float, probe.communicate()[0].split())
    check(probe.returncode == 0, "/healthz")


async def _probe(port: int, due: float) -> float:
    reader, writer = await asyncio.open_connection(HOST, port)
    with closing(writer):
        writer.write(b"GET /healthz HTTP/1.0\r\n\r\n")
        check((await reader.read()).split()[1:2] == [b"200"], "/healthz")
    return time.perf_counter() - due


async def _probe_until_input_ends(port: int) -> list[float]:
    """No probe waits for an earlier one, or a long stall would count as just one slow probe."""
    print("ready", flush=True)
    ended = asyncio.create_task(asyncio.to_thread(sys.stdin.read))
    due, probes = time.perf_counter(), []
    while not ended.done():
        probes.append(asyncio.create_task(asyncio.wait_for(_probe(port, due), 60)))
        due += INTERVAL
        await asyncio.sleep(due - time.perf_counter())
    return await asyncio.gather(*probes)


if __name__ == "__main__":
    print(*asyncio.run(_probe_until_input_ends(int(sys.argv[1]))))
