"""Follows a source between scans: by its feed where it has one, and paces the scans otherwise."""

import contextlib
import time
from collections.abc import Iterator, Set

from party_client.options import FeedOptions, SourceOptions
from party_client.run.detector import ChangeDetector
from party_client.sources.base import Source
from party_client.sources.live import Changes, Feed, NoFeed
from party_client.sources.rows.selection import Selection, listed
from setrelay.errors import InputError
from setrelay.protocol.fields import MAX_NAME

EVERY = (0.1, 86400)
RESCAN = (1, 366 * 86400)
# After a scan, a source rests this many times as long as the scan took.
_REST = 4


class Follower:
    """Knows whether a source has changed since its last scan, and with a feed, in which keys.

    `no_feed` says why a server's changes are not followed. Such a server is scanned `every` so
    often at most. No scan should begin before `rested_at`.
    """

    def __init__(
        self, given: str, source: Source, reading: SourceOptions, options: FeedOptions, every: float
    ) -> None:
        self._source, self._reading, self._options, self._every = source, reading, options, every
        self.detector = ChangeDetector(given, every)
        self.no_feed: NoFeed | None = None
        self.rested_at = self._scanned_at = float("-inf")
        self._changes: Changes | None = None

    @property
    def has_feed(self) -> bool:
        return self._changes is not None

    @property
    def can_be_bypassed(self) -> bool:
        return bool(self._changes and self._changes.can_be_bypassed)

    @property
    def is_due(self) -> bool:
        """Whether it is time for the scan that finds what no log shows."""
        return time.monotonic() - self._scanned_at >= self._options.rescan

    @contextlib.contextmanager
    def scanning(self) -> Iterator[None]:
        """The feed begins before the scan, so that no change falls between them."""
        self.close()
        began = time.monotonic()
        try:
            self._changes, self.no_feed = self._open(), None
        except NoFeed as error:
            self.no_feed = error
        with self.detector.reading():
            yield
        self._scanned_at = time.monotonic()
        self.rested_at = self._scanned_at + _REST * (self._scanned_at - began)
        if self.no_feed:
            self.rested_at = max(self.rested_at, self._scanned_at + self._every)

    def take(self) -> Set[bytes] | None:
        """The keys that have changed, or None if it takes a scan to know."""
        return self._changes.take() if self._changes else None

    def may_have_changed(self) -> bool:
        return bool(self.no_feed) or self.detector.may_have_changed()

    def close(self) -> None:
        if self._changes:
            self._changes.close()
        self._changes = None

    def _open(self) -> Changes | None:
        if not isinstance(source := self._source, Feed):
            return None
        reading = self._reading
        key = list(map(Selection.of(reading).name, listed(reading.key or "")))
        changes = source.changes(key, self._options.publication)
        if changes and set(listed((reading.normalize or "").lower())) - {"names"}:
            changes.close()
            cause = f"a row of {source.name} cannot be found by its normalized key"
            raise NoFeed(cause, "Leave out --normalize.")
        return changes


def check_following(options: FeedOptions, every: float) -> None:
    for flag, seconds, (least, most) in (
        ("--every", every, EVERY),
        ("--rescan", options.rescan, RESCAN),
    ):
        if not least <= seconds <= most:
            raise InputError(f"{flag} must be from {least} to {most:,} seconds")
    if not (0 < len(options.publication) <= MAX_NAME and options.publication.isprintable()):
        raise InputError("--publication is not a name", "Give the name as pg_publication has it.")
