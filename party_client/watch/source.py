"""A file or a database under a watcher."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable, Sequence

from party_client.changes.tombstones import is_tombstone
from party_client.meeting.base import Offer
from party_client.meeting.membership import Membership
from party_client.options import FeedOptions
from party_client.plan.recheck import each_key
from party_client.report.report import Report, has_written
from party_client.result.result import Result
from party_client.run.detector import ChangeDetector
from party_client.run.following import Follower
from party_client.run.run import Run
from party_client.run.task import Task
from party_client.run.warn_once import WarnOnce
from party_client.sources.rows.selection import Selection
from party_client.watch.rows_by_key import RowsByKey
from party_client.watch.watcher import RoundEffect

_SECONDS_BETWEEN_POLLS = 0.5


class WatchedSource:
    """A source as a watched set. It holds the source's lock until `close`.

    It reads again only the keys that a server's feed names, and any other source in full.
    """

    def __init__(
        self,
        task: Task,
        membership: Membership,
        feed: FeedOptions,
        every: float,
        warnings: WarnOnce,
        on_round: Callable[[Sequence[Report]], None],
    ) -> None:
        self._run = Run(task, membership, warnings)
        self._warnings, self._on_round = warnings, on_round
        [self._own] = self._run.sources
        self._follower = Follower(task.sources[0], self._own.source, task.reading, feed, every)
        self.listening = self._follower.detector.listening
        self._pause = min(every, _SECONDS_BETWEEN_POLLS)
        self._excluded = [ChangeDetector(str(p), every) for p in task.reading.exclude or ()]
        self.follows, newest = task.policy.truth, task.repairing.newest
        self.newest = Selection.of(task.reading).name(newest) if newest else None
        self._locks, self._is_reserved = contextlib.ExitStack(), False
        self._rows: RowsByKey | None = None
        # The keys to read again, or None for all. A poll may outlive the wait that began it.
        self._changed: set[bytes] | None = None
        self._polling = threading.RLock()

    def offer(self) -> Offer:
        try:
            with self._polling:
                if self._has_changed() and not self._read_by_key():
                    self._scan()
            return self._run.offer()[0]
        except BaseException:
            self.close()
            raise

    def apply(self, result: Result, began: float) -> RoundEffect:
        self._run.began = began
        try:
            [decision] = self._run.decide([result])
            reports = self._run.apply([decision])
        except BaseException:
            self.close()
            raise
        with self._polling:
            if decision.has_work and self._rows and self._changed is not None:
                # The feed may be late with this write, and its rows would then seem deleted.
                items = (item for item in decision.whole.items() if not is_tombstone(item))
                self._changed.update(each_key(items, decision.own.versioning().keys))
            elif decision.has_work:
                self._changed = None
        self._on_round(reports)
        is_settled = all(report.is_settled for report in reports)
        return RoundEffect(any(map(has_written, reports)), is_settled)

    async def change(self) -> None:
        follower = self._follower
        if follower.has_feed:
            await asyncio.sleep(self._pause)
            while not await asyncio.to_thread(self._has_changed):  # noqa: ASYNC110
                await asyncio.sleep(self._pause)
            if self._rows and self._changed:
                return
        else:
            await follower.detector.change()
        if follower.has_feed or follower.no_feed:
            await asyncio.sleep(follower.rested_at - time.monotonic())

    def close(self) -> None:
        """Release the lock. Taking it again finishes any write that was cut short."""
        with self._polling:
            self._is_reserved = False
            self._forget()
            self._follower.close()
        self._locks.close()

    def _has_changed(self) -> bool:
        with self._polling:
            follower = self._follower
            if self._changed is None:
                return True
            if not follower.has_feed:
                self._changed = None if follower.detector.may_have_changed() else set()
            elif (
                follower.is_due
                or any(each.may_have_changed() for each in self._excluded)
                or (keys := follower.take()) is None
            ):
                self._changed = None
            else:
                self._changed |= keys
            return self._changed != set()

    def _read_by_key(self) -> bool:
        if not (self._rows and self._changed and self._own.loaded):
            return False
        self._own.keep(self._rows.updated(self._own.loaded, list(self._changed)))
        self._changed = set()
        return self._own.loaded is not None

    def _scan(self) -> None:
        self._forget()
        if not self._is_reserved:
            self._locks.enter_context(self._run.reserved())
            self._is_reserved = True
        with self._follower.scanning(), contextlib.ExitStack() as files:
            for detector in self._excluded if self._follower.has_feed else ():
                files.enter_context(detector.reading())
            self._run.read()
        self._warnings.about_feed(self._own.source.name, self._follower.no_feed)
        own, self._changed = self._own.loaded, set()
        has_unique_keys = own and not (own.sets.distinct.duplicates or self._run.task.reading.key)
        if own and has_unique_keys and self._follower.has_feed:
            self._rows = RowsByKey(own)

    def _forget(self) -> None:
        if self._rows:
            self._rows.close()
        self._rows = self._changed = None
        self._run.forget()
