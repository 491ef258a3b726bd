"""Where a run's progress and warnings go."""

from collections.abc import Callable

Progress = Callable[[str], None]
Warn = Callable[[str], None]


class Observer:
    """Receives progress and warnings. By default it does nothing."""

    def show(self, text: str, done: float | None = None) -> None:
        """What the run is doing now, and what share of that is `done`, if it is known."""

    def warn(self, text: str) -> None:
        """Something that the user should know, though the run goes on."""


class CallbackObserver(Observer):
    """Calls a program's `progress` function at each new step, and collects the warnings."""

    def __init__(self, progress: Callable[[str], object] | None) -> None:
        self.warnings: dict[str, None] = {}
        self._progress, self._text = progress, ""

    def show(self, text: str, done: float | None = None) -> None:
        if self._progress and text != self._text:
            self._text = text
            self._progress(text)

    def warn(self, text: str) -> None:
        self.warnings[text] = None
