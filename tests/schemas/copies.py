"""Databases that are filled again for each seed, and read by the engine's own programs."""

import contextlib
import os
import sqlite3
import subprocess
from pathlib import Path

import psycopg
import pymysql

from benchmarks.rigs.postgres import PASSWORD, find_programs
from tests.schemas import dumps
from tests.schemas.vocabulary import POSTGRES_TYPES


class DatabaseCopy:
    """One copy. A subclass has `url`, `client`, `refusals`, `empty`, `execute` and `dump`."""

    def fill(self, schema, rows):
        self.empty()
        for statement in schema.before_rows():
            self.execute(statement)
        for statement in rows:
            with contextlib.suppress(*self.refusals):
                self.execute(statement)
        for statement in schema.after_rows():
            self.execute(statement)

    def run_script(self, path):
        """The client's error, if it fails."""
        done = _run(self.client, input=path.read_bytes())
        if not done.returncode:
            return None
        said = done.stderr.decode(errors="replace")
        # MariaDB's client repeats the statement first.
        return said[max(0, said.find("ERROR")) :] or "the client failed"

    def has_orphans(self):
        """Whether a row breaks a foreign key. Only SQLite lets the generator make one."""
        return False

    def close(self):
        self._connection.close()


class SqliteCopy(DatabaseCopy):
    engine, refusals = "sqlite", (sqlite3.IntegrityError,)

    def __init__(self, path):
        self._path, self.url, self.client = path, f"sqlite:///{path}", ["sqlite3", path]
        self._connection = sqlite3.connect(":memory:")

    def empty(self):
        self.close()
        self._path.unlink(missing_ok=True)
        self._connection = sqlite3.connect(self._path, isolation_level=None)
        self._connection.executescript(
            "PRAGMA foreign_keys = ON; PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY"
        )

    def execute(self, statement):
        self._connection.execute(statement)

    def has_orphans(self):
        return bool(self._connection.execute("PRAGMA foreign_key_check").fetchall())

    def dump(self, schema):
        text = _output([*self.client, "-init", os.devnull, ".dump --data-only --nosys"])
        columns = {t.name: [column.name for column in t.stored] for t in schema.tables}
        dump = dumps.parse_sqlite_dump(text, columns)
        # The rest are the shadows of a virtual table, whose own rows are dumped too.
        return {name: rows for name, rows in dump.items() if name in columns}


class PostgresCopy(DatabaseCopy):
    engine = "postgresql"
    refusals = (psycopg.IntegrityError, psycopg.DataError, psycopg.errors.GeneratedAlways)

    def __init__(self, server):
        self.url, self._programs = server.new_database(), find_programs()
        self.client = [self._programs / "psql", "-Xq", self.url]
        self._connection = psycopg.connect(self.url, autocommit=True, prepare_threshold=None)
        self.execute(POSTGRES_TYPES)

    def empty(self):
        self.execute("DROP SCHEMA IF EXISTS public, other CASCADE")
        self.execute("CREATE SCHEMA public; CREATE SCHEMA other")

    def execute(self, statement):
        self._connection.execute(statement.encode())

    def dump(self, schema):
        return dumps.parse_pg_dump(_output([self._programs / "pg_dump", "--data-only", self.url]))


class MySqlCopy(DatabaseCopy):
    refusals = (pymysql.IntegrityError, pymysql.DataError, pymysql.OperationalError)

    def __init__(self, server):
        self.engine, self.url = "mariadb" if server.is_mariadb else "mysql", server.new_database()
        self._name = self.url.rpartition("/")[2]
        login = ["--no-defaults", f"--socket={server.socket}", "-usetrelay", self._name]
        self.client = [server.client, *login]
        program = "mariadb-dump" if server.is_mariadb else Path(server.client).parent / "mysqldump"
        self._dump = [program, *login, "--default-character-set=utf8mb4", "--hex-blob", "--compact"]
        self._dump += ["--no-create-info", "--skip-triggers", "--no-tablespaces"]
        self._dump += ["--complete-insert", "--skip-extended-insert"]
        self._dump += [] if server.is_mariadb else ["--column-statistics=0"]
        self._connection = server.connect(self.url)
        # With the clock stopped, ON UPDATE CURRENT_TIMESTAMP does the same in each copy.
        modes = "ANSI_QUOTES,NO_BACKSLASH_ESCAPES,STRICT_ALL_TABLES"
        self.execute(f"SET sql_mode = '{modes}', timestamp = 1700000000")

    def empty(self):
        for verb in ("DROP DATABASE", "CREATE DATABASE", "USE"):
            self.execute(f"{verb} {self._name}")

    def execute(self, statement):
        self._connection.query(statement)

    def dump(self, schema):
        return dumps.parse_mysqldump(_output(self._dump))


def _run(command, **options):
    environment = os.environ | {"MYSQL_PWD": PASSWORD}
    return subprocess.run(command, capture_output=True, env=environment, timeout=60, **options)


def _output(command):
    done = _run(command)
    assert not done.returncode, done.stderr
    return done.stdout.decode(errors="surrogateescape")
