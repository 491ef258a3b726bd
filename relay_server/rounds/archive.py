"""Reads uploaded items back from the store, a few entries at a time."""

from collections.abc import Generator, Mapping

from relay_server.state import events as ev
from relay_server.state.uploads import Upload

_MOST_AT_ONCE = 16


class Archive:
    """A request queue for log entries: the driver reads those `wanted`, and lends them a turn."""

    def __init__(self) -> None:
        self.wanted: set[int] = set()
        self._lent: Mapping[int, bytes] = {}

    def lend(self, entries: Mapping[int, bytes]) -> None:
        self.wanted, self._lent = set(), entries

    def event_of(self, upload: Upload) -> Generator[None, None, ev.Event]:
        """Return the upload's event, after yielding None for each turn spent waiting for it."""
        while not (upload.event or upload.position in self._lent):
            if len(self.wanted) < _MOST_AT_ONCE:
                self.wanted.add(upload.position)
            yield None
        return upload.event or ev.from_entry(self._lent[upload.position])
