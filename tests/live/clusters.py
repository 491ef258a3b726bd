"""A source and its replicas, an application that writes to the source, and the engines' dumps."""

import itertools
import os
import random
import subprocess
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import psycopg
import pymysql

from benchmarks.rigs.postgres import PASSWORD
from benchmarks.rigs.replication import running_standby, subscribe
from tests.schemas import dumps
from tests.support.processes import eventually
from tests.support.threads import in_background

COLD, HOT, FLAGS, JOBS = 2000, 10, 40, 30
TABLES = """
CREATE TABLE accounts (id int PRIMARY KEY, balance int, email varchar(40) UNIQUE);
CREATE TABLE counters (id int PRIMARY KEY, n int);
CREATE TABLE flags (id int PRIMARY KEY, is_on int);
CREATE TABLE jobs (id int PRIMARY KEY, task varchar(20));
CREATE TABLE beats (id int PRIMARY KEY)
"""
_ROWS = {
    "accounts": [f"({n}, 100, 'a{n}')" for n in range(COLD)],
    "counters": [f"({n}, 0)" for n in range(HOT)],
    "flags": [f"({n}, 0)" for n in range(FLAGS)],
}
_NUMBERS = itertools.count(1)


class Cluster(ExitStack):
    """`urls` has the source first. A subclass has `connect`, `pause`, `resume` and the rest."""

    def fill(self):
        for table, rows in _ROWS.items():
            self.sql(0, f"INSERT INTO {table} VALUES {', '.join(rows)}")
        self.catch_up()

    def sql(self, copy, statement):
        with closing(self.connect(copy)) as connection, connection.cursor() as cursor:
            cursor.execute(statement)
            while self.replicas == 1 and cursor.nextset():
                pass
            return list(cursor.fetchall()) if cursor.description else None

    def catch_up(self):
        """By a row that the source writes, and not by the positions that are under test."""
        self.sql(0, f"INSERT INTO beats VALUES ({(beat := next(_NUMBERS))})")
        query = f"SELECT 1 FROM beats WHERE id = {beat}"
        eventually(lambda: all(self.sql(copy, query) for copy in range(len(self.urls))), 60)

    def assert_sound(self):
        self.catch_up()
        self.assert_never_stopped()
        assert all(self.dump(copy) == self.dump(0) for copy in range(1, len(self.urls)))

    @contextmanager
    def application(self, seed=0, pauses=False):
        """Hot counters, flags that flip, a queue that uses its ids again, and cold updates."""
        stop, failures = threading.Event(), []

        def guarded(work):
            try:
                work(random.Random(seed), stop)
            except Exception as error:
                failures.append(error)

        threads = [
            threading.Thread(target=guarded, args=(work,))
            for work in [self._write, *[self._lag] * pauses]
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stop.set()
            for thread in threads:
                thread.join()
        assert not failures

    def _write(self, random, stop):
        with closing(self.connect(0)) as connection, connection.cursor() as cursor:
            while not stop.wait(0.004):
                job, account = random.randrange(JOBS), random.randrange(1000, COLD)
                statement = random.choice(
                    [
                        f"UPDATE counters SET n = n + 1 WHERE id = {random.randrange(HOT)}",
                        f"UPDATE flags SET is_on = 1 - is_on WHERE id = {random.randrange(FLAGS)}",
                        f"DELETE FROM jobs WHERE id = {job}",
                        f"UPDATE accounts SET balance = balance + 1 WHERE id = {account}",
                    ]
                )
                cursor.execute(statement)
                if statement.startswith("DELETE") and not cursor.rowcount:
                    cursor.execute(f"INSERT INTO jobs VALUES ({job}, 'mail')")

    def _lag(self, random, stop):
        while not stop.wait(random.uniform(0.2, 1)):
            self.pause(copy := random.randrange(1, self.replicas + 1))
            time.sleep(random.uniform(0.1, 1.2))
            self.resume(copy)


class PostgresCluster(Cluster):
    replicas = 2

    def __init__(self, server):
        super().__init__()
        self.server, self.standby = server, None
        self.urls = [server.new_database() for _ in range(3)]
        self._names = {copy: f"sub{next(_NUMBERS)}" for copy in (1, 2)}
        self._log_start = (server.folder / "log").stat().st_size
        for url in self.urls:
            server.sql(url, f"{TABLES}; CREATE PUBLICATION setrelay FOR ALL TABLES")
        self.sql(0, "CREATE PUBLICATION shop FOR TABLE accounts, counters, flags, jobs, beats")
        for copy, name in self._names.items():
            subscribe(server, self.urls[copy], self.urls[0], name, copies=False)
            self.callback(self.sql, copy, f"DROP SUBSCRIPTION {name}")
        self.fill()

    def add_standby(self, *settings):
        self.standby = self.enter_context(running_standby(self.server, *settings))
        self.urls.append(self.standby.copy_of(self.urls[0]))
        return self.urls[-1]

    def connect(self, copy):
        return psycopg.connect(self.urls[copy], autocommit=True)

    def vacuuming(self, table):
        """Each vacuum conflicts with the reads that a standby has open."""

        def work(stop):
            with self.connect(0) as connection:
                while not stop.wait(0.05):
                    connection.execute(f"VACUUM {table}")

        return in_background(work)

    def damage(self, copy, statement):
        self.sql(copy, statement)

    def pause(self, copy):
        self.sql(copy, f"ALTER SUBSCRIPTION {self._names[copy]} DISABLE")
        workers = (
            f"SELECT FROM pg_stat_subscription WHERE subname = '{self._names[copy]}' AND pid > 0"
        )
        eventually(lambda: not self.server.sql(self.urls[copy], workers))

    def resume(self, copy):
        self.sql(copy, f"ALTER SUBSCRIPTION {self._names[copy]} ENABLE")

    def assert_never_stopped(self):
        assert "duplicate key" not in (self.server.folder / "log").read_text()[self._log_start :]

    def dump(self, copy):
        command = [self.server.programs / "pg_dump", "--data-only", self.urls[copy]]
        return dumps.parse_pg_dump(subprocess.check_output(command, text=True))

    def slots(self):
        return self.sql(0, "SELECT slot_name FROM pg_replication_slots WHERE temporary")


class MySqlCluster(Cluster):
    replicas = 1

    def __init__(self, source, replica):
        super().__init__()
        self.servers, url = (source, replica), source.new_database()
        self.urls = [url, url.replace(f":{source.port}/", f":{replica.port}/")]
        source.sql(url, TABLES)
        eventually(self._has_tables)
        self.callback(self.resume, 1)
        self._errant = self._own_gtids()
        self.fill()

    def connect(self, copy):
        return self.servers[copy].connect(self.urls[copy])

    def damage(self, copy, statement):
        """In a session that leaves no GTID, which would stop replication by itself."""
        self.servers[copy].sql(self.urls[copy], f"SET sql_log_bin = 0; {statement}")

    def errant(self, copy, statement):
        """In a session that the binlog shows. A domain of its own keeps replication going."""
        domain = "SET gtid_domain_id = 9;" * self.servers[copy].is_mariadb
        self.sql(copy, domain + statement)

    def pause(self, copy):
        self.sql(copy, "STOP REPLICA SQL_THREAD")

    def resume(self, copy):
        self.sql(copy, "START REPLICA SQL_THREAD")

    def assert_never_stopped(self):
        with closing(self.connect(1)) as connection:
            cursor = connection.cursor(pymysql.cursors.DictCursor)
            cursor.execute("SHOW REPLICA STATUS")
            assert not cursor.fetchone()["Last_SQL_Error"]
        assert self._own_gtids() == self._errant

    def dump(self, copy):
        server = self.servers[copy]
        program = "mariadb-dump" if server.is_mariadb else Path(server.client).parent / "mysqldump"
        command = [program, "--no-defaults", f"--socket={server.socket}", "-usetrelay", "--compact"]
        command += ["--no-create-info", "--complete-insert", "--skip-extended-insert"]
        command += [] if server.is_mariadb else ["--set-gtid-purged=OFF", "--single-transaction"]
        command += [self.urls[copy].rpartition("/")[2]]
        environment = os.environ | {"MYSQL_PWD": PASSWORD}
        return dumps.parse_mysqldump(subprocess.check_output(command, env=environment, text=True))

    def new_user(self, privileges, on_the_server="USAGE"):
        """The URLs for a user who has only these privileges on the database."""
        user, database = f"clerk{next(_NUMBERS)}", self.urls[0].rpartition("/")[2]
        self.sql(0, f"CREATE USER {user} IDENTIFIED BY '{PASSWORD}'")
        self.sql(0, f"GRANT {on_the_server} ON *.* TO {user}")
        self.sql(0, f"GRANT {privileges} ON {database}.* TO {user}")
        self.catch_up()
        return [url.replace("setrelay:", f"{user}:") for url in self.urls]

    def run_script(self, copy, path):
        server, database = self.servers[copy], self.urls[copy].rpartition("/")[2]
        command = [
            server.client,
            "--no-defaults",
            f"--socket={server.socket}",
            "-usetrelay",
            database,
        ]
        environment = os.environ | {"MYSQL_PWD": PASSWORD}
        subprocess.run(command, input=path.read_bytes(), env=environment, check=True)

    def _own_gtids(self):
        """The replica's transactions that did not come from its source."""
        if self.servers[1].is_mariadb:
            [(state,)] = self.sql(1, "SELECT @@gtid_binlog_state")
            return [gtid for gtid in state.split(",") if "-2-" in gtid]
        [(uuid, executed)] = self.sql(1, "SELECT @@server_uuid, @@global.gtid_executed")
        return [gtids.strip() for gtids in executed.split(",") if uuid in gtids]

    def _has_tables(self):
        try:
            return self.sql(1, "SELECT 1 FROM beats") == []
        except pymysql.Error:
            return False
