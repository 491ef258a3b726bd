"""The warnings of a watcher or a monitor."""

from party_client.observer import Observer, Warn
from setrelay.errors import SetRelayError, Unavailable

_MOST_REMEMBERED = 100


class WarnOnce(Observer):
    """Reports each problem once, and again only if it went away in between."""

    def __init__(self, say: Warn) -> None:
        self._say = say
        self._current: dict[str, str] = {}
        self._said: dict[str, None] = {}

    def about(self, subject: str, error: SetRelayError | None) -> None:
        if error is None:
            self._current.pop(subject, None)
            return
        # Errors with the same hint are reported once.
        problem = Unavailable.code if isinstance(error, Unavailable) else error.hint or error.cause
        if self._current.get(subject) != problem:
            self._current[subject] = problem
            self._say(f"{error.cause}. {error.hint} Still watching.".replace("  ", " "))

    def about_feed(self, source: str, error: SetRelayError | None) -> None:
        """Why a server's changes are not followed, if they are not."""
        if error is None and f"feed of {source}" in self._current:
            self._say(f"now following the changes of {source}, with no more scans")
        hint = f"{error.hint} Until then it is read in full, again and again." if error else ""
        self.about(f"feed of {source}", error and SetRelayError(error.cause, hint))

    def warn(self, text: str) -> None:
        if text not in self._said:
            self._say(text)
        self._said.pop(text, None)
        self._said[text] = None
        if len(self._said) > _MOST_REMEMBERED:
            del self._said[next(iter(self._said))]
