"""The installed commands, as real processes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

BIN = Path(sys.executable).parent
Command = Sequence[str | Path]


def environment() -> dict[str, str]:
    """An installed user's: bytecode is cached, and no variable changes setrelay's defaults."""
    unwanted = ("SETRELAY_", "PYTHONDONTWRITEBYTECODE")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(unwanted)}
    return kept | {"LC_ALL": "C"}


def wall_time(*commands: Command) -> float:
    """Run the commands at once, and return the seconds until the last has succeeded."""
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile("w+"))
        start, running = time.perf_counter(), []
        for command in commands:
            process = subprocess.Popen(command, env=environment(), stdout=log, stderr=log)
            running.append(stack.enter_context(process))
            stack.callback(process.terminate)
        if any(process.wait() for process in running):
            log.seek(0)
            raise RuntimeError(f"a command failed:\n{log.read()}")
        return time.perf_counter() - start


def with_peak(command: Command, record: Path) -> Command:
    """The command, made to write its peak memory in bytes to `record`."""
    return [sys.executable, "-I", "-S", Path(__file__).with_name("peak.py"), record, *command]


@contextmanager
def relay(folder: Path) -> Iterator[int]:
    """A running `setrelay-server` with a new store. Yields its port on the loopback address."""
    with (
        tempfile.TemporaryDirectory(dir=folder) as home,
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            [BIN / "setrelay-server", "--port", "0"],
            cwd=home,
            env=environment(),
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
        ) as process,
    ):
        try:
            if not (ready := process.stdout and process.stdout.readline()):
                log.seek(0)
                raise RuntimeError(f"the relay did not start:\n{log.read()}")
            yield int(ready.rpartition(":")[2])
        finally:
            process.terminate()
