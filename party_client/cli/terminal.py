"""Lines for people, and progress: one live line on a terminal, or on request a log."""

import os
import shutil
import sys
import textwrap
import threading
from typing import Self

from party_client.observer import Observer
from party_client.options import DisplayOptions
from setrelay.text import printable

_QUIET_SECONDS = 0.5
_LOG_SECONDS = 2
_WIDTH_OF_A_FILE = 160


def say(line: str, indent: str = "") -> None:
    """Print a line as plain text. On a screen it is wrapped, with this `indent`."""
    lines = [line := printable(line)]
    if is_on_a_screen():
        lines = textwrap.wrap(line, width(), subsequent_indent=indent)
    print(*lines, sep="\n", flush=True)


def warn(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)


def is_on_a_screen() -> bool:
    return sys.stdout.isatty() or "COLUMNS" in os.environ


def width() -> int:
    return max(20, shutil.get_terminal_size().columns) if is_on_a_screen() else _WIDTH_OF_A_FILE


class Display(Observer):
    """Shows warnings, and the progress of slow work. A thread draws, so the line keeps moving."""

    def __init__(self, options: DisplayOptions) -> None:
        self._text = ""
        self._done: float | None = None
        self._warned: set[str] = set()
        self._over = threading.Event()
        self._thread: threading.Thread | None = None
        if not options.quiet and (sys.stderr.isatty() or options.progress):
            draw = self._animate if sys.stderr.isatty() else self._log
            self._thread = threading.Thread(target=draw, daemon=True)

    def __enter__(self) -> Self:
        if self._thread:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        if self._thread:
            self._thread.join()

    def show(self, text: str, done: float | None = None) -> None:
        self._text, self._done = printable(text), done

    def warn(self, text: str) -> None:
        # Several sources of one run often have the same to say.
        if text not in self._warned:
            self._warned.add(text)
            warn(text)

    def _animate(self) -> None:
        if self._over.wait(_QUIET_SECONDS):
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(20), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
            # With no total, a bar pulses.
            known, unknown = progress.add_task("", total=1), progress.add_task("", total=None)
            while True:
                text, done = self._text, self._done
                progress.update(known, description=text, completed=done, visible=done is not None)
                progress.update(unknown, description=text, visible=done is None)
                if self._over.wait(0.1):
                    return

    def _log(self) -> None:
        logged = ""
        while not self._over.wait(_LOG_SECONDS):
            if self._text != logged:
                logged = self._text
                print(logged, file=sys.stderr, flush=True)
