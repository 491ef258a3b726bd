"""Real replication among throwaway servers, for benchmarks and tests."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.rigs.mariadb import MariaDb
from benchmarks.rigs.postgres import PASSWORD, Postgres

# What a MySQL or MariaDB server needs to be a source, a replica, and followed by a monitor.
BINLOG = (
    *("--log-bin=binlog", "--binlog-format=ROW", "--binlog-row-metadata=FULL"),
    *("--log-slave-updates", "--loose-gtid-strict-mode=ON"),
    *("--loose-gtid-mode=ON", "--loose-enforce-gtid-consistency=ON"),
)
_SECONDS_TO_CATCH_UP = 3600


def make_logical(server: Postgres, *settings: str) -> None:
    """Restart a server with logical decoding, and any other settings."""
    lines = ["wal_level = logical", "max_replication_slots = 40", "max_wal_senders = 40"]
    lines += ["max_logical_replication_workers = 20", "max_worker_processes = 30"]
    lines += ["wal_retrieve_retry_interval = 100", *settings]
    server.crash()
    with (server.folder / "data/postgresql.conf").open("a") as file:
        file.writelines(f"{line}\n" for line in lines)
    server.start()


def subscribe(server: Postgres, url: str, source: str, name: str, copies: bool = True) -> None:
    """Subscribe `url` to the publication `shop` of `source`, which may be on the same server."""
    server.sql(source, f"SELECT FROM pg_create_logical_replication_slot('{name}', 'pgoutput')")
    options = f"create_slot = false, copy_data = {copies}"
    server.sql(
        url, f"CREATE SUBSCRIPTION {name} CONNECTION '{source}' PUBLICATION shop WITH ({options})"
    )
    unready = "SELECT FROM pg_subscription_rel WHERE srsubstate <> 'r'"
    wait_until(lambda: not server.sql(url, unready))


class Standby(Postgres):
    """A physical copy of a whole server."""

    def __init__(self, primary: Postgres, folder: Path, *settings: str) -> None:
        self._primary, self._settings = primary, settings
        super().__init__(primary.programs, folder)

    def copy_of(self, url: str) -> str:
        return url.replace(f":{self._primary.port}/", f":{self.port}/")

    def promote(self) -> None:
        self._run("pg_ctl", "promote", "--pgdata=data")

    def _make_data(self) -> None:
        source = f"postgresql://setrelay:{PASSWORD}@127.0.0.1:{self._primary.port}"
        self._run(
            "pg_basebackup", f"--dbname={source}", "--pgdata=data", "-RN", "--checkpoint=fast"
        )
        with (self.folder / "data/postgresql.auto.conf").open("a") as file:
            file.writelines(f"{line}\n" for line in self._settings)


@contextmanager
def running_standby(primary: Postgres, *settings: str) -> Iterator[Standby]:
    with tempfile.TemporaryDirectory(prefix="setrelay-standby-") as folder:
        standby = Standby(primary, Path(folder), *settings)
        standby.start()
        try:
            yield standby
        finally:
            standby.crash()


def replicate(source: MariaDb, replica: MariaDb) -> None:
    """Make one fresh server the replica of another, by GTIDs."""
    for server in (source, replica):
        server.sql("", "RESET MASTER" if server.is_mariadb else "RESET BINARY LOGS AND GTIDS")
    login = (
        f"_HOST = '127.0.0.1', _PORT = {source.port}, _USER = 'setrelay', _PASSWORD = '{PASSWORD}'"
    )
    if source.is_mariadb:
        change = f"CHANGE MASTER TO {login}, _USE_GTID = slave_pos, _CONNECT_RETRY = 1"
    else:
        change = (
            f"CHANGE REPLICATION SOURCE TO {login}, _AUTO_POSITION = 1, GET_SOURCE_PUBLIC_KEY = 1"
        )
    prefix = " MASTER_" if source.is_mariadb else " SOURCE_"
    replica.sql("", f"{change.replace(' _', prefix)}; START REPLICA")


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + _SECONDS_TO_CATCH_UP
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError("replication did not catch up")
        time.sleep(0.02)
