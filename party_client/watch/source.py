"""A file or a database under a watcher."""

import contextlib
from collections.abc import Callable, Sequence

from party_client.meeting.base import Offer
from party_client.meeting.membership import Membership
from party_client.observer import Observer
from party_client.report.report import Report, has_written
from party_client.result.result import Result
from party_client.run.run import Run
from party_client.run.task import Task
from party_client.sources.rows.selection import Selection
from party_client.watch.detector import ChangeDetector
from party_client.watch.watcher import RoundEffect


class WatchedSource:
    """A source as a watched set. It holds the source's lock until `close`."""

    def __init__(
        self,
        task: Task,
        membership: Membership,
        detector: ChangeDetector,
        observer: Observer,
        on_round: Callable[[Sequence[Report]], None],
    ) -> None:
        self._run = Run(task, membership, observer)
        self._detector, self._on_round = detector, on_round
        self.follows, newest = task.policy.truth, task.repairing.newest
        self.newest = Selection.of(task.reading).name(newest) if newest else None
        self._locks = contextlib.ExitStack()
        self._is_reserved = self._is_read = False

    def offer(self) -> Offer:
        try:
            if not self._is_read or self._detector.may_have_changed():
                with self._detector.reading():
                    if not self._is_reserved:
                        self._locks.enter_context(self._run.reserved())
                        self._is_reserved = True
                    self._run.read()
                self._is_read = True
            return self._run.offer()[0]
        except BaseException:
            self.close()
            raise

    def apply(self, result: Result, began: float) -> RoundEffect:
        self._run.began = began
        try:
            reports = self._run.plan_and_apply([result])
        except BaseException:
            self.close()
            raise
        self._is_read = not any(report.plan.add or report.plan.edits for report in reports)
        self._on_round(reports)
        is_settled = all(report.is_settled for report in reports)
        return RoundEffect(any(map(has_written, reports)), is_settled)

    async def change(self) -> None:
        await self._detector.change()

    def close(self) -> None:
        """Release the lock. Taking it again finishes any write that was cut short."""
        self._is_reserved = self._is_read = False
        self._run.forget()
        self._locks.close()
