"""One source under a monitor: its index, kept up to date by its feed, or else by scans."""

import contextlib
import json
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import chain, islice
from typing import Literal

from party_client.index.fingerprints import FingerprintIndex
from party_client.options import SourceOptions
from party_client.run.following import Follower
from party_client.run.memory_limit import within_memory
from party_client.run.notes import some_hashes
from party_client.run.reading import comparison_of, counts_copies_in, key_of, keys_in_words
from party_client.settle.reader import KeyReader, Versioning
from party_client.sources.base import Source, fingerprints_of
from party_client.sources.waiting import SECONDS_FOR_A_SAVE, retrying
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Words
from setrelay.errors import SetRelayError

# "resting" is before or in a scan that is part of its routine, and "scanning" one that is not.
Readiness = Literal["ready", "resting", "scanning", "failed", "behind"]

_SECONDS_AFTER_AN_ERROR = _SECONDS_BETWEEN_POSITIONS = 2


@dataclass(frozen=True)
class Scanned:
    """What a scan gives. The other parties must agree on the `settings`."""

    index: FingerprintIndex
    reader: KeyReader
    settings: Mapping[str, str]
    fingerprints: list[bytes]


class MonitoredCopy:
    """A source, and what is known of it. A scan runs on a thread of its own.

    It is behind until it has applied the fence that it `owes`. A standby that `is_mirror` of
    another party changes only where that one does, so it needs no feed.
    """

    def __init__(
        self, name: str, source: Source, follower: Follower, options: SourceOptions, salt: bytes
    ) -> None:
        self.name, self.source, self.follower = name, source, follower
        self._options, self._salt = options, salt
        self.scanned: Scanned | None = None
        self.error: SetRelayError | None = None
        self.replication, self.is_mirror = source.describe().replication, False
        self._replication_at = 0.0
        self.owes: Mapping[str, int] = {}
        self._scan: Future[Scanned] | None = None
        self._waiting: Readiness = "resting"
        self._is_checked, self._retry_at, self._rows_scanned = False, 0.0, 0

    def refresh(self) -> Readiness:
        """Take in what has changed. It never waits for a scan."""
        try:
            return self._refresh()
        except SetRelayError as error:
            self.forget("failed")
            self.error, self._retry_at = error, time.monotonic() + _SECONDS_AFTER_AN_ERROR
            return "failed"

    def note_check(self) -> None:
        """With no feed, one scan is good for one check."""
        self._is_checked = True

    def take_rows_read(self) -> int:
        count, self._rows_scanned = self._rows_scanned, 0
        if self.scanned:
            count, self.scanned.reader.rows_read = count + self.scanned.reader.rows_read, 0
        return count

    def forget(self, until_then: Readiness = "scanning") -> None:
        """Let go of the index, so that the source is scanned again."""
        if self.scanned:
            self._rows_scanned = self.take_rows_read()
            with contextlib.suppress(SetRelayError):
                self.scanned.reader.close()
        if not self._scan:
            self.follower.close()
        self.scanned, self._waiting, self.owes = None, until_then, {}

    def _refresh(self) -> Readiness:
        if self._scan and self._scan.done():
            scan, self._scan = self._scan, None
            self.scanned, self.error, self._is_checked = scan.result(), None, False
        if self.scanned:
            self._follow(self.scanned)
        if self.scanned:
            return "behind" if self.owes else "ready"
        if not self._scan and time.monotonic() >= max(self._retry_at, self.follower.rested_at):
            self._scan = Future()
            threading.Thread(target=self._run_scan, args=(self._scan,), daemon=True).start()
        return self._waiting

    def _follow(self, scanned: Scanned) -> None:
        follower = self.follower
        is_old = time.monotonic() - self._replication_at >= _SECONDS_BETWEEN_POSITIONS
        if is_old or self.owes or self.replication.is_standby or not self._is_checked:
            self.replication, self._replication_at = scanned.reader.replication(), time.monotonic()
            # It may have been given another source meanwhile.
            owed = {log: at for log, at in self.owes.items() if log in self.replication.applies}
            self.owes = {} if self.replication.has_reached(owed) else owed
        if follower.is_due:
            self.forget("resting")
        elif follower.has_feed and (keys := follower.take()) is not None:
            if changed := list(keys):
                scanned.index.update(changed, scanned.reader.read(changed).versions)
        elif follower.has_feed:
            self.forget()
        elif self.is_mirror and self.replication.is_standby:
            return
        elif self._is_checked and follower.may_have_changed():
            self.forget("resting")

    def _run_scan(self, scan: Future[Scanned]) -> None:
        try:
            with within_memory(self.source.name), self.follower.scanning():
                scanned = retrying(self._read, SECONDS_FOR_A_SAVE)
        except BaseException as error:
            scan.set_exception(error)
        else:
            scan.set_result(scanned)

    def _read(self) -> Scanned:
        source, options, batches = self.source, self._options, filter(len, self.source.read())
        # Only once it has begun does a source know its format and its columns.
        first = list(islice(batches, 1))
        description = source.describe()
        settings, normalizer = comparison_of(description, options)
        key, counts = key_of(source, options, normalizer), counts_copies_in(options, description)
        if key:
            key.check(source.name, description.columns, islice(chain.from_iterable(first), 1000))
        versioning = Versioning(key, normalizer, self._salt, counts)

        def versions() -> Iterator[tuple[Items, Words]]:
            for batch in chain(first, batches):
                self._rows_scanned += len(batch)
                batch = normalizer.without_blanks(batch) if normalizer else batch
                yield versioning.keys(batch), versioning.hashes(batch)

        index = FingerprintIndex(versions(), self._salt, counts)
        settings |= {
            "--key": keys_in_words(description, key),
            "--duplicates": "count" if counts else "ignore",
        }
        settings |= {"later tables": json.dumps(description.later_tables)}
        reader = KeyReader(source, versioning, bool(options.where))
        return Scanned(index, reader, settings, some_hashes(fingerprints_of(source), self._salt))
