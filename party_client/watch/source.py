"""A file or a database under a watcher."""

import contextlib
from collections.abc import Callable, Sequence

from party_client.meeting.membership import Membership
from party_client.observer import Observer
from party_client.report.report import Report
from party_client.result.result import Result
from party_client.run.reading import Loaded
from party_client.run.steps import Steps
from party_client.run.task import Task
from party_client.sources.rows.selection import Selection
from party_client.watch.notices import Notices
from party_client.watch.watcher import Applied


class WatchedSource:
    """It keeps the source reserved until `close`. `on_round` is given each round's reports."""

    def __init__(
        self,
        task: Task,
        membership: Membership,
        notices: Notices,
        observer: Observer,
        on_round: Callable[[Sequence[Report]], None],
    ) -> None:
        self._steps, self._notices, self._on_round = (
            Steps(task, membership, observer),
            notices,
            on_round,
        )
        self.follows, newest = task.rule.truth, task.deciding.newest
        self.newest = Selection.of(task.reading).name(newest) if newest else None
        self._reserved: contextlib.ExitStack | None = None
        self._read: list[Loaded] | None = None

    def offer(self) -> Loaded:
        try:
            if self._read is None or self._notices.may_have_changed():
                self._read = None
                with self._notices.reading():
                    self._reserve()
                    self._read = self._steps.read()
            return self._steps.offer(self._read)[0]
        except BaseException:
            self.close()
            raise

    def apply(self, own: Loaded, result: Result, began: float) -> Applied:
        read, self._read = self._read, None
        self._steps.began = began
        try:
            reports = self._steps.plan_and_apply([own], [result])
        except BaseException:
            self.close()
            raise
        if not any(report.plan.add or report.plan.edits for report in reports):
            self._read = read
        self._on_round(reports)
        has_written = any(each.added or each.removed or each.updated for each in reports)
        return Applied(has_written, all(report.is_settled for report in reports))

    async def change(self) -> None:
        await self._notices.change()

    def close(self) -> None:
        """Reserving it again finishes any write that was cut short."""
        reserved, self._reserved, self._read = self._reserved, None, None
        if reserved:
            reserved.close()

    def _reserve(self) -> None:
        if self._reserved is None:
            reserved = contextlib.ExitStack()
            reserved.enter_context(self._steps.reserved())
            self._reserved = reserved
