"""The rounds of one run: a scan, and whatever it then takes to tell drift from lag."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from party_client.meeting.base import Acknowledgement, Meeting
from party_client.observer import Observer
from party_client.report.report import Report
from party_client.result.result import Result
from party_client.run.memory_limit import within_memory
from party_client.run.notes import can_settle, notes_of, topology_of
from party_client.run.run import Run
from party_client.run.task import Task
from setrelay.errors import SetRelayError
from setrelay.text import counted, listing


def run(task: Task, meeting: Meeting, observer: Observer) -> list[Report]:
    """Carry out the task."""
    steps, wait = Run(task, meeting.membership, observer), task.repairing.recheck

    def after_scan(results: Sequence[Result]) -> list[Report]:
        has_suspects = any(result.difference for result in results)
        goes_on = has_suspects and (wait is not None or _goes_by_key(results[0], steps))
        return [] if goes_on else steps.plan_and_apply(results)

    with steps.reserved():
        results, reports = _scan(steps, meeting, after_scan)
        if reports or not results:
            return _with_lag(reports, results, steps, meeting) if results else reports
        if _goes_by_key(results[0], steps):
            from party_client.run.recheck import RecheckByKey
            from party_client.settle.exchange import Exchange

            exchange = Exchange(meeting, [each.party for each in results], results[0].parties)
            return RecheckByKey(steps, exchange, results).finish()
        for each, result in zip(steps.sources, results, strict=True):
            each.note_differences(result)
        del results
        observer.show(f"waiting {wait:g} s to compare again")
        time.sleep(wait or 0)
        return _scan(steps, meeting, steps.plan_and_apply)[1]


def _scan(
    steps: Run, meeting: Meeting, then: Callable[[Sequence[Result]], list[Report]]
) -> tuple[list[Result], list[Report]]:
    """A round over all items. It has no reports if the run goes on."""

    async def meet() -> tuple[list[Result], list[Report]]:
        async with meeting.meet(offers, steps.observer.show, ack := Acknowledgement()) as results:
            if reports := await asyncio.to_thread(then, results):
                ack.in_step = steps.is_in_step(reports)
            return results, reports

    steps.read()
    offers = steps.offer()
    steps.observer.show(f"sketching {counted(sum(own.index.size for own in offers), 'item')}")
    with within_memory(*(own.name for own in offers)):
        return asyncio.run(meet())


def _goes_by_key(result: Result, steps: Run) -> bool:
    """All parties give the same answer. A write beside replication needs no --recheck for it."""
    if not _all_stay(result, steps):
        return False
    notes = notes_of(result)
    topology = topology_of(notes)
    written = (name for name, note in notes.items() if note.is_written)
    return steps.task.repairing.recheck is not None or any(map(topology.is_linked, written))


def _all_stay(result: Result, steps: Run) -> bool:
    """Whether the round's parties are there for further ones, which no latecomer would upset."""
    task, is_full = steps.task, len(result.parties) == steps.membership.terms.parties > 1
    is_plain = not (task.meets_watchers or result.replayed or task.policy.kind == "changes")
    return is_plain and is_full and can_settle(result, notes_of(result))


def _with_lag(
    reports: list[Report], results: Sequence[Result], steps: Run, meeting: Meeting
) -> list[Report]:
    """The reports of a single round, with the replicas that were behind when they were read."""
    first = results[0]
    if not (first.difference and _all_stay(first, steps)):
        return reports
    notes = notes_of(first)
    # A party that writes may take long, or fail.
    if not topology_of(notes).has_fences or any(note.is_written for note in notes.values()):
        return reports
    from party_client.settle.exchange import Exchange
    from party_client.settle.settling import states_in
    from party_client.settle.topology import Topology

    own = [each.loaded.description.replication.packed() for each in steps.sources if each.loaded]
    exchange = Exchange(meeting, [each.party for each in results], first.parties)
    try:
        topology = Topology(states := states_in(exchange.share("positions", own)))
    except SetRelayError as error:
        steps.observer.warn(f"cannot tell whether a replica was behind: {error.cause}")
        return reports
    behind = [n for n, state in states.items() if not state.has_reached(topology.fence(n, states))]
    if behind:
        steps.observer.warn(
            f"{listing(behind)} was behind its source, so some differences may be changes on their "
            "way. --recheck tells them from drift."
        )
    return [replace(report, behind=behind) for report in reports]
