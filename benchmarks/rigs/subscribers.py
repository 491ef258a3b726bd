"""A PostgreSQL publisher and two subscribers of one large table, each on a server of its own."""

import re
import subprocess
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.rigs.postgres import Postgres, running_postgres
from benchmarks.rigs.replication import make_logical, subscribe, wait_until

_TABLE = """
CREATE TABLE orders AS
SELECT i::bigint AS id, 'customer-' || i % 50021 || '@example.org' AS customer,
    (i % 99991 / 100.0)::numeric(12, 2) AS total, i % 3 = 0 AS paid,
    to_timestamp(1700000000 + i * 7) AT TIME ZONE 'UTC' AS placed
FROM generate_series(1, {n}) AS i;
ALTER TABLE orders ADD PRIMARY KEY (id);
CREATE PUBLICATION setrelay FOR TABLE orders; CREATE PUBLICATION shop FOR TABLE orders
"""
_WRITE = "\\set id random({first}, {n})\nUPDATE orders SET total = total + 1 WHERE id = :id\n"
# An update fetches its own row.
_READS = """
SELECT seq_tup_read + idx_tup_fetch - n_tup_upd, n_tup_upd FROM pg_stat_user_tables
WHERE relname = 'orders'
"""
# The writer leaves these rows to the benchmark's own edits.
RESERVED = 2000


class Subscribers:
    """`urls` has the publisher first."""

    def __init__(self, servers: Sequence[Postgres], n: int) -> None:
        self._servers, self.n = servers, n
        self.urls = [server.new_database() for server in servers]
        with ThreadPoolExecutor() as threads:
            list(threads.map(self._fill, range(len(servers))))
        for copy in range(1, len(servers)):
            subscribe(servers[copy], self.urls[copy], self.urls[0], f"sub{copy}", copies=False)

    def sql(self, copy: int, script: str) -> str:
        return self._servers[copy].sql(self.urls[copy], script)

    def catch_up(self) -> None:
        """Wait until every copy has the publisher's changes, and has logged them itself."""
        self.sql(0, "UPDATE orders SET total = total + 1 WHERE id = 1")
        query = "SELECT total FROM orders WHERE id = 1"
        wait_until(lambda: len({self.sql(copy, query) for copy in range(len(self.urls))}) == 1)
        for copy in range(len(self.urls)):
            self.sql(copy, "SELECT pg_logical_emit_message(true, 'flush', '')")

    def reads_and_updates(self) -> tuple[int, int]:
        """The rows that all servers have read and updated, by their own statistics."""
        time.sleep(2)  # A session reports them at most once a second.
        figures = [self.sql(copy, _READS).split("|") for copy in range(len(self.urls))]
        return sum(int(reads) for reads, _ in figures), sum(int(count) for _, count in figures)

    @contextmanager
    def writer(self, seconds: float, rate: int | None) -> Iterator[list[float]]:
        """pgbench, with a random row for each transaction. The list gets its rate at the end."""
        server, rates = self._servers[0], list[float]()
        (script := server.folder / "write.sql").write_text(_WRITE.format(first=RESERVED, n=self.n))
        command = [str(server.programs / "pgbench"), "-n", "-Mprepared", "-c4", f"-f{script}"]
        command += [f"-T{max(1, round(seconds))}", *([f"-R{rate}"] if rate else []), self.urls[0]]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            yield rates
            rates += map(float, re.findall(r"tps = ([\d.]+)", process.communicate()[0]))

    def _fill(self, copy: int) -> None:
        self.sql(copy, _TABLE.format(n=self.n))
        self.sql(copy, "VACUUM ANALYZE orders")
        self.sql(copy, "CHECKPOINT")


@contextmanager
def subscribers(programs: Path, n: int) -> Iterator[Subscribers]:
    with ExitStack() as stack:
        servers = [stack.enter_context(running_postgres(programs)) for _ in range(3)]
        for server in servers:
            make_logical(server, "max_wal_size = 8GB", "autovacuum = off")
        yield Subscribers(servers, n)
