"""`--on-change`. The report goes to its standard input, so no item ever reaches a command line."""

import contextlib
import os
import signal
import subprocess
import tempfile
from collections.abc import Iterable, Sequence

from party_client.cli import json_report
from party_client.report.report import Report, has_written
from setrelay.errors import SetRelayError
from setrelay.text import reason

MAX_SECONDS = 300
_STANDARD_ERROR = 2


def run_hook(command: str | None, reports: Sequence[Report]) -> None:
    """Run the command if anything was written. Its output goes to standard error."""
    if command and any(map(has_written, reports)):
        run_command(command, json_report.text_of(reports), "The source itself has been written.")


def run_command(command: str, text: Iterable[str], hint: str) -> None:
    """Run it with this `text` as its input. The `hint` goes with any error."""
    try:
        _run(command, text, hint)
    except OSError as error:
        raise SetRelayError(f"cannot run --on-change: {reason(error)}", hint) from None


def _run(command: str, text: Iterable[str], hint: str) -> None:
    with tempfile.TemporaryFile("w+", encoding="utf-8") as report:
        report.writelines(text)
        report.seek(0)
        with subprocess.Popen(
            command, shell=True, stdin=report, stdout=_STANDARD_ERROR, process_group=0
        ) as process:
            try:
                status = process.wait(MAX_SECONDS)
            except subprocess.TimeoutExpired:
                cause = f"--on-change was stopped after {MAX_SECONDS} seconds"
                raise SetRelayError(cause, hint) from None
            finally:
                if process.returncode is None:
                    with contextlib.suppress(ProcessLookupError):
                        os.killpg(process.pid, signal.SIGKILL)
    if status:
        # The command is not shown, since it may hold a secret.
        raise SetRelayError(f"--on-change ended with status {status}", hint)
