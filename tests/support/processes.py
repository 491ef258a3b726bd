"""The real commands, as real processes."""

import itertools
import json
import os
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pytest

from tests.support import warm

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parents[2]
_PORTS = itertools.cycle(range(20_000, 32_000, 2))
_claims = []
# Variables that no import reads.
_READ_LATE = ("SETRELAY_", "COLUMNS")


def need(condition, reason):
    """Skip for want of something on a user's machine, but never in CI."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def free_port():
    """A port that stays free until the test uses it, and whose successor is free too.

    It lies below those that the system hands out. Holding the UDP port of the same number tells
    other test processes that it is taken.
    """
    while True:
        port = next(_PORTS)
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            for number in (port, port + 1):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", number))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            if len(_claims) > 64:
                _claims.pop(0).close()
            return port


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)


def lines(path):
    return set(Path(path).read_bytes().splitlines())


def write_lines(path, items):
    path.write_bytes(b"".join(item + b"\n" for item in sorted(items)))
    return path


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def report(self):
        return json.loads(self.out)

    def assert_error(self, *phrases):
        """Exit 2, with the cause and at most one more line, and no traceback."""
        assert (self.status, self.out) == (2, ""), self
        message = self.err[self.err.index("error: ") :]
        assert len(message.splitlines()) <= 2, self.err
        assert "Traceback" not in self.err
        for phrase in phrases:
            assert phrase in message


class Process:
    def __init__(self, folder, number, command, env, stdin, prelude, patch, programs, cold):
        self.out, self.err = (folder / f".{stream}{number}" for stream in ("out", "err"))
        program = [programs / command[0]]
        # A prelude, or a variable that is not setrelay's, may have to act before the imports.
        cold = cold or prelude or not all(name.startswith(_READ_LATE) for name in env)
        if cold or sys.platform != "linux":
            start = partial(subprocess.Popen, stdin=subprocess.PIPE)
            if prelude or patch:
                package = "party_client" if command[0] == "setrelay" else "relay_server"
                script = f"{prelude}\n{patch}\nfrom {package}.cli import main\nmain()"
                program = [programs / "python", "-c", script]
        else:
            start = partial(warm.Forked, patch=patch)
        with self.out.open("wb") as out, self.err.open("wb") as err:
            self.popen = start(
                [*program, *map(str, command[1:])],
                cwd=folder,
                env=warm.environment() | env,
                stdout=out,
                stderr=err,
            )
        self.popen.stdin.write(stdin)
        self.popen.stdin.close()

    def finish(self):
        return Finished(self.popen.wait(90), self.out.read_text(), self.err.read_text())

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Shell:
    """Starts commands in one folder.

    `patch` is Python to run first in the same process. `prelude` is the same, but runs before the
    imports, so it needs a new interpreter and is much slower.

    `programs` is the `bin` folder of the installation to run. While `cold` is set, each command
    starts a new interpreter, with its own imports and hash seed, instead of being forked.
    """

    def __init__(self, folder, programs=BIN, cold=False):
        self.folder, self.programs = folder, programs
        self.started, self.cold = [], cold

    def start(self, *command, env=None, stdin=b"", prelude="", patch="", programs=None):
        where, programs = (self.folder, len(self.started)), programs or self.programs
        self.started.append(
            Process(*where, command, env or {}, stdin, prelude, patch, programs, self.cold)
        )
        return self.started[-1]

    def run(self, *arguments, **options):
        return self.start("setrelay", *arguments, **options).finish()

    def relay(self, *arguments, port=0, **options):
        # A port that the system chose could go to another process while the relay restarts.
        ports = ("--port", port or free_port(), "--admin-port", 0)
        return Relay(self, self.start("setrelay-server", *ports, *arguments, **options))

    def close(self):
        for process in self.started:
            process.kill()


class Relay:
    def __init__(self, shell, process):
        self.shell, self.process = shell, process
        eventually(
            lambda: process.out.read_text().count("\n") > 1 or process.popen.poll() is not None
        )
        first, _, second = process.out.read_text().partition("\n")
        assert first.startswith("listening on "), process.err.read_text()
        self.url = first.removeprefix("listening on ")
        self.admin_url = second.strip().removeprefix("admin on ")
        self.port = int(self.url.rpartition(":")[2])

    def party(self, command, source, name, parties, *more, group="g", **options):
        where = ("--relay", self.url, "--group", group, "--name", name, "--parties", parties)
        return self.shell.start("setrelay", command, source, *where, *more, **options)

    def events(self, kind):
        whole = self.process.err.read_text().split("\n")[:-1]
        return [entry for entry in map(json.loads, whole) if entry["event"] == kind]

    def await_events(self, kind, count=1):
        eventually(lambda: len(self.events(kind)) >= count)
