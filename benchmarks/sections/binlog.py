"""A MariaDB replica, checked by setrelay and by pt-table-checksum."""

import random
import shutil
from contextlib import ExitStack, closing
from statistics import median

from benchmarks.bench import Bench
from benchmarks.findings import NOT_RUN, Findings, seconds, table
from benchmarks.rigs.mariadb import MariaDb, find_server, running_mariadb
from benchmarks.rigs.monitor import check_cost
from benchmarks.rigs.postgres import PASSWORD
from benchmarks.rigs.processes import BIN, wall_time
from benchmarks.rigs.replication import BINLOG, replicate, wait_until

PAGE = "performance.md"
CHANGES = 1000
_FOUND_A_DIFFERENCE = 16

_TABLE = """
CREATE TABLE orders (
    id bigint PRIMARY KEY, customer varchar(60), total decimal(12, 2), paid boolean, placed datetime
);
INSERT INTO orders SELECT seq, CONCAT('customer-', seq % 50021, '@example.org'), seq % 99991 / 100,
    seq % 3 = 0, FROM_UNIXTIME(1700000000 + seq * 7) FROM seq_1_to_{n}
"""


def measure(bench: Bench) -> Findings:
    if not (program := find_server()):
        return Findings(["MariaDB was skipped: it is not installed."])
    n, repeats = bench.sizes.n, bench.sizes.repeats
    with ExitStack() as stack:
        options = (*BINLOG, "--report-host=127.0.0.1", "--innodb-buffer-pool-size=1G")
        source, replica = (
            stack.enter_context(running_mariadb(program, *options, f"--server-id={number}"))
            for number in (1, 2)
        )
        replicate(source, replica)
        url = source.new_database()
        urls = [url, url.replace(f":{source.port}/", f":{replica.port}/")]

        def write(script: str) -> None:
            source.sql(url, script)
            wait_until(lambda: _position(source) == _position(replica))

        def change() -> int:
            ids = ",".join(map(str, random.sample(range(1, n), CHANGES)))
            write(f"UPDATE orders SET total = total + 1 WHERE id IN ({ids})")
            return CHANGES

        write(_TABLE.format(n=n))
        cost = check_cost(urls, "orders", change, 5 * repeats)
        replica.sql(urls[1], "SET sql_log_bin = 0; UPDATE orders SET paid = NOT paid WHERE id = 7")
        command = [str(BIN / "setrelay"), "diff", *urls, "--table=orders", "--recheck=5", "--quiet"]
        ours = median(wall_time(command, status=1) for _ in range(repeats))
        theirs = _checksum(source, url.rpartition("/")[2], repeats)
    rows = [
        ["pt-table-checksum", seconds(theirs) if theirs else NOT_RUN, "a chunk"],
        ["`setrelay diff --recheck`", seconds(ours), "the row"],
        [f"`setrelay monitor`: a check after {CHANGES:,} changes", seconds(cost.wall), "the row"],
    ]
    return Findings([table([f"a source and a replica of {n:,} rows", "time", "it names"], rows)])


def _position(server: MariaDb) -> object:
    with closing(server.connect("")) as connection, connection.cursor() as cursor:
        cursor.execute("SELECT @@gtid_binlog_pos")
        return cursor.fetchall()


def _checksum(source: MariaDb, database: str, repeats: int) -> float | None:
    if not (program := shutil.which("pt-table-checksum")):
        return None
    command = [
        program,
        f"h=127.0.0.1,P={source.port},u=setrelay,p={PASSWORD}",
        "--no-version-check",
    ]
    command += ["--databases", database, "--recursion-method=hosts", "--no-check-binlog-format"]
    return median(wall_time(command, status=_FOUND_A_DIFFERENCE) for _ in range(repeats))
