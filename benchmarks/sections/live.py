"""A monitor and `--recheck` on PostgreSQL copies that are being written."""

import random
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median

import psycopg

from benchmarks.bench import Bench, check
from benchmarks.findings import Findings, Target, at_most, number, seconds, size, table, times
from benchmarks.rigs.monitor import CheckCost, MonitorProcess, check_cost, monitor_command
from benchmarks.rigs.postgres import find_programs
from benchmarks.rigs.processes import BIN, wall_time
from benchmarks.rigs.subscribers import RESERVED, Subscribers, subscribers

PAGE = "performance.md"
RATE = CHANGES = 1000


def measure(bench: Bench) -> Findings:
    if not (programs := find_programs()):
        return Findings(["PostgreSQL was skipped: it is not installed."])
    n, repeats = 10 * bench.sizes.n, bench.sizes.repeats
    span = max(2.0, 300 * bench.sizes.n / 1e6)
    small = _small_check(programs, n // 10, repeats)
    with subscribers(programs, n) as copies:
        large = check_cost(copies.urls, "orders", partial(_change, copies), 5 * repeats)
        plain, rechecked = _diffs(copies, repeats)
        alone = _throughput(copies, span / 15)
        began = time.monotonic()
        with monitor_command(copies.urls, "orders") as monitor:
            start = time.monotonic() - began
            targets = _under_writes(copies, monitor, span, 5 * repeats)
            held_up = _beside_a_long_transaction(copies, monitor, span / 5)
            beside = _throughput(copies, span / 15)
    targets += [
        at_most(
            f"a check's CPU at {n:,} rows, against {n // 10:,}", large.cpu / small.cpu, 1.5, times
        ),
        at_most("that check's time, against a full `diff`", large.wall / plain, 0.01, _share),
        at_most(
            f"`diff --recheck` with {CHANGES:,} suspects, against `diff`",
            rechecked / plain,
            1.1,
            times,
        ),
    ]
    figures = [
        *([target.what, target.measured] for target in targets),
        [
            f"a check after {CHANGES:,} changes",
            f"{seconds(large.wall)}, with {seconds(large.cpu)} of CPU",
        ],
        [f"until it is named, beside a transaction that is {span / 5:.0f} s old", seconds(held_up)],
        ["a full `diff`", seconds(plain)],
        ["a monitor's start, until its first answer", seconds(start)],
        ["the writer's rows a second with no limit: alone", number(alone)],
        ["the same, beside a monitor on the same cores", number(beside)],
    ]
    return Findings([table([f"three copies of {n:,} rows", "measured"], figures)], targets)


def _small_check(programs: Path, n: int, repeats: int) -> CheckCost:
    with subscribers(programs, n) as copies:
        return check_cost(copies.urls, "orders", partial(_change, copies), 5 * repeats)


def _change(copies: Subscribers) -> int:
    ids = ",".join(map(str, random.sample(range(RESERVED, copies.n), CHANGES)))
    copies.sql(0, f"UPDATE orders SET total = total + 1 WHERE id IN ({ids})")
    copies.catch_up()
    return CHANGES


def _diffs(copies: Subscribers, repeats: int) -> tuple[float, float]:
    """The times without and with --recheck, waits included, where a subscriber has wrong rows."""
    flip = f"UPDATE orders SET paid = NOT paid WHERE id BETWEEN 2 AND {CHANGES + 1}"
    command = [str(BIN / "setrelay"), "diff", *copies.urls, "--table", "orders", "--quiet"]
    copies.sql(1, flip)
    pairs = [
        (wall_time(command, status=1), wall_time([*command, "--recheck", "5"], status=1))
        for _ in range(repeats)
    ]
    copies.sql(1, flip)
    plain, rechecked = map(median, zip(*pairs, strict=True))
    return plain, rechecked


def _throughput(copies: Subscribers, span: float) -> float:
    with copies.writer(span, None) as rates:
        pass
    copies.catch_up()
    return rates[0]


def _under_writes(
    copies: Subscribers, monitor: MonitorProcess, span: float, faults: int
) -> list[Target]:
    time.sleep(min(span, 11))  # An idle session reports its statistics within ten seconds.
    (idle, _), (start, before) = (copies.reads_and_updates() for _ in range(2))
    first, memory = len(monitor.checks), []
    with copies.writer(span, RATE) as rates:
        for _ in range(4):
            time.sleep(span / 4)
            memory.append(monitor.memory("VmRSS"))
    reads, updates = copies.reads_and_updates()
    check(not any(each["drifted"] for _, each in monitor.checks[first:]), "the monitor")
    with copies.writer(4 * faults, RATE):
        delays = [_delay(copies, monitor, row) for row in range(2, 2 + faults)]
    copies.catch_up()
    rows, growth = copies.n * len(copies.urls), memory[-1] / memory[0] - 1
    under = f"in {span:,.0f} s under {rates[0]:,.0f} changed rows a second"
    return [
        at_most(
            f"from a wrong row's commit until it is named: the worst of {faults}",
            max(delays),
            2,
            seconds,
        ),
        at_most("the same, the median", median(delays), 2, seconds),
        at_most(
            f"rows read for each changed row and copy, {under}",
            (reads - start) / (updates - before),
            3,
            number,
        ),
        at_most("rows read when idle", start - idle, 0, number),
        at_most("a monitor's peak memory", monitor.memory("VmHWM"), 100e6 + 40 * rows, size),
        at_most(
            "its growth over the last three quarters of that time", growth, 0.01, "{:+.1%}".format
        ),
    ]


def _beside_a_long_transaction(copies: Subscribers, monitor: MonitorProcess, age: float) -> float:
    """The slots decode again from its start, at each reading."""
    with ExitStack() as stack:
        for url in copies.urls:
            stack.enter_context(psycopg.connect(url)).execute(
                "SELECT pg_logical_emit_message(true, '', '')"
            )
        with copies.writer(age + 4, RATE):
            time.sleep(age)
            return _delay(copies, monitor, 2)


def _delay(copies: Subscribers, monitor: MonitorProcess, row: int) -> float:
    flip = f"UPDATE orders SET paid = NOT paid WHERE id = {row}"
    time.sleep(random.random())
    copies.sql(1, flip)
    committed = time.monotonic()
    named = monitor.next(lambda each: [own["key"] for own in each["drifted"]] == [{"id": row}])
    copies.sql(1, flip)
    monitor.next(lambda each: not each["drifted"])
    return named - committed


def _share(value: float) -> str:
    return f"1/{number(1 / value)}"
