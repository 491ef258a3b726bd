"""The steps of a run on either side of its meeting. A watcher takes them again and again."""

import contextlib
import os
import time
from collections.abc import Iterator, Sequence, Set
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import compress

from party_client.changes.tracker import Tracker
from party_client.changes.tracking import Tracking
from party_client.meeting.membership import Membership, local_name
from party_client.observer import Observer
from party_client.plan.recheck import Sighting, sightings
from party_client.report.report import Report
from party_client.result.differences import as_compared
from party_client.result.result import Result
from party_client.run.applying import Applying, refusal_as_warning
from party_client.run.checks import check_newest
from party_client.run.decision import Decision, check_removals, decide
from party_client.run.reading import Loaded, file_format, load
from party_client.run.task import Task
from party_client.sources.base import Scriptable
from party_client.sources.registry import format_of, open_sources
from party_client.sources.rows.selection import Selection
from party_client.sources.waiting import PATIENCE_SECONDS, Busy, retrying
from setrelay.errors import InputError


class Steps:
    """No method is called on a thread with an event loop. The meeting `began` at that time."""

    def __init__(self, task: Task, membership: Membership, observer: Observer) -> None:
        self._task, self._membership, self._observer = task, membership, observer
        sources = open_sources(task.sources, task.reading, observer.warn, membership.timeout)
        if len({os.path.realpath(name) for name in task.sources}) < len(sources):
            raise InputError("the same source is given twice", "Name each source once.")
        rule, names = task.rule, [membership.name] * len(sources)
        if len(sources) > 1:
            rule = rule.among(names := [local_name(each.name) for each in sources], task.sources)
        elif membership.roster:
            rule = rule.among(membership.roster)
        if rule.kind == "majority" and task.meets_watchers:
            raise InputError(
                "watchers come and go, so there is no majority among them",
                "Use --policy majority with sync, and give --parties.",
            )
        self._sources, self._rule = sources, rule
        self._followers = [s for s, name in zip(sources, names, strict=True) if name != rule.truth]
        if task.sql and not (self._followers and isinstance(self._followers[0], Scriptable)):
            cause = "--sql is for a database that is not the source of truth"
            raise InputError(cause, "Leave out --sql.")
        self._trackings = [
            Tracking(given, source, membership, task.reading, task.deciding.state, task.write)
            for given, source in zip(task.sources, sources, strict=True)
            if rule.kind == "changes"
        ]
        self._trackers: Sequence[Tracker | None] = [None] * len(sources)
        self._sighted: Sequence[Set[Sighting] | None] = [None] * len(sources)
        self.began = time.time()

    @contextlib.contextmanager
    def reserved(self) -> Iterator[None]:
        role = f"{self._membership.group}\n{self._membership.name}"
        with contextlib.ExitStack() as held:
            if self._task.changes_sources:
                # In one order, or two runs could each wait for the other.
                for source in sorted(self._followers, key=lambda each: os.path.realpath(each.name)):
                    held.enter_context(source.reserve(role))
                for tracking in sorted(self._trackings, key=lambda each: each.folder):
                    held.enter_context(tracking.locked())
            yield

    def read(self) -> list[Loaded]:
        """A file that is half saved would look as if it had lost items, so that is awaited."""
        gone_before: list[Set[bytes]] | None = None

        def attempt() -> list[Loaded]:
            nonlocal gone_before
            sets, before, gone_before = self._load(), gone_before, None
            gone = [
                each.tracker(own).gone for each, own in zip(self._trackings, sets, strict=False)
            ]
            suspects = list(compress(self._sources, gone)) if gone else self._sources
            touched = [each for each in suspects if not each.is_as_read(whole_lines=bool(gone))]
            # A file that is only appended to may be touched every time.
            if not touched or gone == before:
                return sets
            gone_before, name = gone, touched[0].name
            raise Busy(f"another program keeps rewriting {name}", "Run again when it is still.")

        # A watcher's set may be another's source of truth, whatever its own policy.
        if self._rule.kind == "union" and not self._task.meets_watchers:
            return self._load()
        return retrying(attempt, min(self._membership.timeout, PATIENCE_SECONDS))

    def offer(self, sets: Sequence[Loaded]) -> list[Loaded]:
        """The sets as they meet the others, with their marks and all that must be agreed on."""
        task, agreed = self._task, {}
        if task.deciding.recheck is not None and not task.meets_watchers:
            agreed["--recheck"] = f"{task.deciding.recheck:g}"
        if self._trackings:
            agreed["--policy"] = "changes"
            if task.deciding.newest:
                agreed["--newest"] = Selection.of(task.reading).name(task.deciding.newest)
            trackers = [each.tracker(own) for each, own in zip(self._trackings, sets, strict=True)]
            for tracking, tracker in zip(self._trackings, trackers, strict=True):
                with self._guarding():
                    tracker.check(self._rule.guard, tracking.otherwise)
            self._trackers, sets = trackers, [each.offer(len(sets) > 1) for each in trackers]
        self.began = time.time()
        return [replace(own, settings={**own.settings, **agreed}) for own in sets]

    def note_differences(self, sets: Sequence[Loaded], results: Sequence[Result]) -> list[Report]:
        """There are reports only if nothing differs, in which case no party comes again."""
        if not any(result.difference for result in results):
            return self.plan_and_apply(sets, results)
        pairs = zip(sets, results, strict=True)
        self._sighted = [sightings(result, as_compared(result, own.index)) for own, result in pairs]
        return []

    def plan_and_apply(self, sets: Sequence[Loaded], results: Sequence[Result]) -> list[Report]:
        """Every plan passes the guards before any source is written."""
        task, rule, warn, membership = self._task, self._rule, self._observer.warn, self._membership

        def decided(place: int) -> Decision:
            own, before, tracker = sets[place], self._sighted[place], self._trackers[place]
            return decide(
                own, results[place], rule, membership.terms.parties, before, warn, tracker
            )

        with ThreadPoolExecutor(os.cpu_count()) as cores:
            decisions = list((cores.map if len(sets) > 1 else map)(decided, range(len(sets))))
        for decision in decisions:
            with self._guarding():
                check_removals(decision, rule, membership, self.began, bool(task.reading.columns))
        reports = []
        for source, decision in zip(self._sources, decisions, strict=True):
            applying, is_first = Applying(decision, warn), [source] == self._followers[:1]
            if task.output and is_first:
                applying.export(task.output)
            elif task.sql and is_first:
                applying.write_script(task.sql)
            elif task.sql and (decision.plan.add or decision.plan.edits):
                warn(f"the plan for {source.name} is not in {task.sql}; name it first for a script")
            elif not task.write:
                applying.rehearse()
            elif not task.output:
                applying.write(task.reading, task.deciding.state)
            reports += applying.finish()
        return reports

    def _guarding(self) -> contextlib.AbstractContextManager[None]:
        if self._task.write or self._task.sql:
            return contextlib.nullcontext()
        return refusal_as_warning(self._observer.warn)

    def _load(self) -> list[Loaded]:
        task, sources, observer = self._task, self._sources, self._observer
        if task.output and sources:
            sources[0].prepare_export()
        sets = load(sources, task.reading, self._membership.salt, observer)
        if task.output and sources:
            format_ = file_format(sources[0])
            if format_of(task.output.name) not in (None, format_):
                observer.warn(f"{task.output} is written as {format_}, despite its name")
        for own in sets if task.deciding.newest else ():
            check_newest(task.deciding.newest or "", own, task.reading)
        return sets
