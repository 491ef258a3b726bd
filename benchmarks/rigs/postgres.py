"""A throwaway PostgreSQL server for benchmarks and tests, on loopback and a socket file."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg

PASSWORD = "throwaway-password"


def find_programs() -> Path | None:
    """Debian keeps the server's programs off the PATH."""
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    return next((Path(path).resolve().parent for path in found if path), None)


class Postgres:
    def __init__(self, programs: Path, folder: Path) -> None:
        self.programs, self.folder = programs, folder
        self._names = (f"db{number}" for number in itertools.count())
        # The server refuses to run as root.
        self._user = "postgres" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(folder, self._user)
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self._make_data()

    def _make_data(self) -> None:
        (self.folder / "password").write_text(PASSWORD)
        flags = ["--username=setrelay", "--pwfile=password", "--auth=scram-sha-256", "--no-sync"]
        self._run("initdb", "--pgdata=data", "--encoding=UTF8", "--no-locale", *flags)

    def start(self) -> None:
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder}"
        self._run("pg_ctl", "start", "--pgdata=data", "--log=log", f"--options={options}")

    def crash(self) -> None:
        self._run("pg_ctl", "stop", "--pgdata=data", "--mode=immediate")

    def new_database(self) -> str:
        """The URL of an empty database."""
        server = f"postgresql://setrelay:{PASSWORD}@127.0.0.1:{self.port}"
        self.sql(f"{server}/postgres", f"CREATE DATABASE {(name := next(self._names))}")
        return f"{server}/{name}"

    def sql(self, url: str, script: str) -> str:
        """Runs the script in a new session, and returns its rows as `psql` would print them."""
        lines = []
        with psycopg.connect(url, autocommit=True) as connection:
            cursor = connection.execute(script.encode())
            while result := cursor.pgresult:
                for row in range(result.ntuples):
                    cells = (result.get_value(row, n) or b"" for n in range(result.nfields))
                    lines.append(b"|".join(cells).decode() + "\n")
                if not cursor.nextset():
                    break
        return "".join(lines)

    def psql(self, url: str, script: str) -> str:
        """The same through the real client, to see what it makes of a URL."""
        return self._run("psql", url, "-XAtqw", "--set=ON_ERROR_STOP=1", f"--command={script}")

    def _run(self, program: str, *arguments: str) -> str:
        command = [str(self.programs / program), *arguments]
        user = None if program == "psql" else self._user
        done = subprocess.run(command, cwd=self.folder, user=user, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{program} failed: {done.stderr}")
        return done.stdout


@contextmanager
def running_postgres(programs: Path, kind: type[Postgres] = Postgres) -> Iterator[Postgres]:
    with tempfile.TemporaryDirectory(prefix="setrelay-postgres-") as folder:
        server = kind(programs, Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.crash()
