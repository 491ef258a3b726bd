"""Read, meet, plan, apply: the one path, for the commands and the library alike."""

import asyncio
import time
from collections.abc import Callable, Sequence

from party_client.meeting.base import Meeting
from party_client.observer import Observer
from party_client.report.report import Report
from party_client.result.result import Result
from party_client.run.memory_limit import within_memory
from party_client.run.reading import Loaded
from party_client.run.steps import Steps
from party_client.run.task import Task
from setrelay.text import counted


def run(task: Task, meeting: Meeting, observer: Observer) -> list[Report]:
    def round_(then: Callable[[Sequence[Loaded], Sequence[Result]], list[Report]]) -> list[Report]:
        async def meet() -> list[Report]:
            async with meeting.meet(sets, observer.show) as results:
                return await asyncio.to_thread(then, sets, results)

        sets = steps.offer(steps.read())
        observer.show(f"sketching {counted(sum(own.index.size for own in sets), 'item')}")
        with within_memory(*(own.name for own in sets)):
            return asyncio.run(meet())

    steps = Steps(task, meeting.membership, observer)
    with steps.reserved():
        if (wait := task.deciding.recheck) is not None:
            if reports := round_(steps.note_differences):
                return reports
            observer.show(f"waiting {wait:g} s to compare again")
            time.sleep(wait)
        return round_(steps.plan_and_apply)
