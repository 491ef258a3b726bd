"""A monitor under measurement: as a command, or check by check in this process."""

import json
import re
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks.bench import check
from benchmarks.rigs.processes import BIN, environment
from benchmarks.rigs.replication import wait_until
from party_client.meeting.choice import choose_meeting
from party_client.monitor.monitor import Monitor, MonitorTask
from party_client.options import FeedOptions, MonitorOptions, MonitorRoundOptions, SourceOptions
from party_client.run.warn_once import WarnOnce


class MonitorProcess:
    """`checks` has each line of its output, with the time at which it came."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self.process, self.checks = process, list[tuple[float, dict[str, Any]]]()
        threading.Thread(target=self._collect, daemon=True).start()

    def next(self, condition: Callable[[dict[str, Any]], object]) -> float:
        """Wait for such a check, and return when it came."""
        start = len(self.checks)

        def times() -> list[float]:
            check(self.process.poll() is None, "the monitor")
            return [at for at, each in self.checks[start:] if condition(each)]

        wait_until(times)
        return times()[0]

    def memory(self, field: str) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(re.findall(rf"{field}:\s+(\d+)", status)[0])

    def _collect(self) -> None:
        for line in self.process.stdout or ():
            self.checks.append((time.monotonic(), json.loads(line)))


@contextmanager
def monitor_command(urls: Sequence[str], table: str) -> Iterator[MonitorProcess]:
    """`setrelay monitor` with its defaults, once it has found the copies equal."""
    command = [str(BIN / "setrelay"), "monitor", *urls, "--table", table, "--json"]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE) as process:
        try:
            (monitor := MonitorProcess(process)).next(lambda each: each["state"] == "equal")
            yield monitor
        finally:
            process.terminate()


class CheckCost(NamedTuple):
    """One check's time, and the monitor's own CPU time in it."""

    wall: float
    cpu: float


def check_cost(
    urls: Sequence[str], table: str, change: Callable[[], int], repeats: int
) -> CheckCost:
    """The median for a check after `change`, which returns once every copy has its rows."""
    task = MonitorTask(urls, SourceOptions(table=[table]), MonitorOptions(every=0.1), FeedOptions())
    meeting, costs = choose_meeting(len(urls), None, MonitorRoundOptions()), []
    with closing(Monitor(task, meeting, WarnOnce(print))) as monitor:
        checks = monitor.checks()
        while next(checks).findings.state != "equal":
            pass
        for _ in range(repeats):
            rows = change()
            time.sleep(0.1)
            wall, cpu, found = time.perf_counter(), time.process_time(), next(checks)
            costs.append((time.perf_counter() - wall, time.process_time() - cpu))
            is_whole = found.rows_read >= rows * len(urls)
            check(found.findings.state == "equal" and is_whole, "the monitor")
    return CheckCost(*map(median, zip(*costs, strict=True)))
