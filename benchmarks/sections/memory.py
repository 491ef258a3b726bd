"""A party's peak memory on large sources."""

from benchmarks import orders
from benchmarks.bench import Bench
from benchmarks.findings import Findings, at_most, size, table
from benchmarks.rigs import processes
from benchmarks.rigs.meter import HOST
from benchmarks.rigs.postgres import find_programs, running_postgres
from benchmarks.rigs.processes import BIN, Command, Cost

PAGE = "performance.md"
FIXED, PER_ITEM = 100e6, 24


def measure(bench: Bench) -> Findings:
    n, peaks = bench.sizes.n, {}
    with processes.relay(bench.folder) as port:
        for what, count, suffix in (("lines", 10 * n, "txt"), ("rows of CSV", 2 * n, "csv")):
            orders.write(path := bench.folder / f"large.{suffix}", orders.rows(count, 0))
            peaks[what, count] = _peak(bench, port, str(path))
        path.write_bytes(b"".join(b"%010000d\n" % number for number in range(n // 10)))
        peaks["lines of 10 KB", n // 10] = _peak(bench, port, str(path), "--format=lines")
        if programs := find_programs():
            with running_postgres(programs) as server:
                server.sql(url := server.new_database(), orders.in_postgres(20 * n))
                peaks["rows in PostgreSQL", 20 * n] = _peak(bench, port, url, "--table=orders")
    named = [(f"{count:,} {what}", peak, count) for (what, count), peak in peaks.items()]
    return Findings(
        [
            table(
                ["source", "a party's peak memory"], ([name, size(peak)] for name, peak, _ in named)
            )
        ],
        [
            at_most(f"memory, {name}", peak, FIXED + PER_ITEM * count, size)
            for name, peak, count in named
        ],
    )


def _peak(bench: Bench, port: int, *source: str) -> int:
    """The peak of a party that is alone in its round, which is as if the others were equal."""
    terms = ["--relay", f"http://{HOST}:{port}", "--group", "memory", "--parties", "1"]
    command: Command = [BIN / "setrelay", "diff", *source, *terms, "--name", "a"]
    processes.wall_time(processes.with_cost(command, record := bench.folder / "a.cost"))
    return Cost.read(record).peak
