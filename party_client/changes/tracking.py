"""Finds a source's stored memory, and what the user has changed since."""

import hashlib
import json
import os
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from party_client.changes.state_file import MemoryFile
from party_client.changes.tombstones import Memory
from party_client.changes.tracker import Tracker
from party_client.meeting.membership import Membership
from party_client.options import SourceOptions
from party_client.run.reading import Loaded
from party_client.sources.base import Source
from party_client.sources.registry import is_database
from party_client.sources.rows.selection import Selection

_READING = ("encoding", "comments", "header", "delimiter", "quote", "formulas", "columns")


class Tracking:
    """A run that is `writing` holds the lock, and so may keep the memory from round to round.

    `given` is the source's path or URL.
    """

    def __init__(
        self,
        given: str,
        source: Source,
        membership: Membership,
        options: SourceOptions,
        state: Path | None,
        writing: bool,
    ) -> None:
        self._source, self._membership, self._options = source, membership, options
        # A link that is pointed at a new version of a file is still the same source.
        place = source.identity() if is_database(given) else os.path.abspath(given)  # noqa: PTH100
        owner = json.dumps([place, sorted(options.table or ()), membership.group])
        self._file, self._writing = MemoryFile(owner, state), writing
        self._memory: Memory | None = None
        self._read_as: dict[str, str] = {}
        self._latest: tuple[Loaded, Memory | None, Tracker] | None = None
        self.folder = self._file.folder
        self.otherwise = f" To take them back from the others, remove {self.folder}."

    def locked(self) -> AbstractContextManager[None]:
        self._memory = self._latest = None
        return self._file.locked(self._source.name, self._membership.timeout)

    def tracker(self, own: Loaded) -> Tracker:
        """The same one, for as long as neither the source nor the memory has changed."""
        self._file.check_lock()
        if self._latest and self._latest[0] is own and self._latest[1] is self._memory:
            return self._latest[2]
        reading = self._reading(own)
        if self._memory is None or reading != self._read_as:
            self._memory, self._read_as = self._file.load(reading), reading
        tracker = Tracker(
            own, self._memory, partial(self._save, reading) if self._writing else None
        )
        self._latest = own, self._memory, tracker
        return tracker

    def _save(self, reading: dict[str, str], memory: Memory) -> None:
        self._memory = None
        self._file.save(memory, reading)
        self._memory = memory

    def _reading(self, own: Loaded) -> dict[str, str]:
        options = self._options
        given = {f"--{name}": getattr(options, name) for name in _READING}
        given["--normalize names"] = "yes" if Selection.of(options).folds_names else None
        given["--secret-file"] = hashlib.sha256(self._membership.salt).hexdigest()[:16]
        return {name: value for name, value in given.items() if value} | dict(own.settings)
