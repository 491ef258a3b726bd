"""A run's steps: read, offer, plan and apply. The commands, the library and watchers use them."""

import contextlib
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence, Set
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from party_client.meeting.base import Offer
from party_client.meeting.membership import Membership, local_name
from party_client.observer import Observer
from party_client.report.report import Report, has_written
from party_client.result.result import Result
from party_client.run.decision import Decision
from party_client.run.policy_options import check_newest
from party_client.run.reading import load
from party_client.run.source_run import SourceRun
from party_client.run.task import Task
from party_client.run.writer import PlanWriter, exportable, refusal_as_warning, writable
from party_client.sources.base import EditedInPlace, Scriptable, Source, fingerprints_of
from party_client.sources.live import allow_short_reads
from party_client.sources.registry import format_of, open_sources
from party_client.sources.waiting import PATIENCE_SECONDS, Busy, retrying
from setrelay.errors import InputError, SetRelayError
from setrelay.text import listing


class Run:
    """The steps before and after a meeting, for all of a task's sources. A watcher repeats them.

    No method is called on a thread with an event loop. `began` is when the meeting began.
    """

    def __init__(self, task: Task, membership: Membership, observer: Observer) -> None:
        self.task, self.membership, self.observer = task, membership, observer
        sources = open_sources(task.sources, task.reading, observer.warn, membership.timeout)
        if task.repairing.recheck is not None:
            allow_short_reads(sources)
        if task.is_local:
            refuse_one_source_given_twice(task.sources, sources)
        policy, names = task.policy, [membership.name] * len(sources)
        if task.is_local:
            policy = policy.among(names := [local_name(s.name) for s in sources], task.sources)
        elif membership.roster:
            policy = policy.among(membership.roster)
        if policy.kind == "majority" and task.meets_watchers:
            raise InputError(
                "watchers come and go, so there is no majority among them",
                "Use --policy majority with sync, and give --parties.",
            )
        self.policy, self.began = policy, time.time()
        self.sources = [
            SourceRun(given, source, task, policy, replace(membership, name=name), observer.warn)
            for given, source, name in zip(task.sources, sources, names, strict=True)
        ]
        self._followers = [each.source for each in self.sources if not each.is_truth]
        if task.sql and not (self._followers and isinstance(self._followers[0], Scriptable)):
            cause = "--sql is for a database that is not the source of truth"
            raise InputError(cause, "Leave out --sql.")

    @contextlib.contextmanager
    def reserved(self) -> Iterator[None]:
        """Holds the locks of all that the run may write."""
        membership = self.membership
        states = {s.state_file: s.source.name for s in self.sources if s.state_file}
        with contextlib.ExitStack() as held:
            if self.task.changes_sources:
                # In one order, or two runs could each wait for the other.
                for source in sorted(self._followers, key=lambda each: os.path.realpath(each.name)):
                    role = f"{membership.group}\n{membership.name}"
                    held.enter_context(writable(source).reserve(role))
                for state in sorted(states, key=lambda each: each.folder):
                    held.enter_context(state.locked(states[state], membership.timeout))
            yield

    def read(self) -> None:
        """Read every source. A half-saved file would seem to have lost items, so wait for it."""
        gone_before: list[Set[bytes]] | None = None

        def attempt() -> None:
            nonlocal gone_before
            before, gone_before = gone_before, None
            self._load()
            gone = [tracker.gone for each in self.sources if (tracker := each.tracker())]
            touched = [each.source.name for each in self.sources if _may_be_half_saved(each)]
            # A file that is only appended to may be touched every time.
            if touched and gone != before:
                gone_before, cause = gone, f"another program keeps rewriting {touched[0]}"
                raise Busy(cause, "Run again when it has finished.")

        # A watcher's set may be another's source of truth, whatever its own policy.
        if self.policy.kind == "union" and not self.task.meets_watchers:
            return self._load()
        return retrying(attempt, min(self.membership.timeout, PATIENCE_SECONDS))

    def forget(self) -> None:
        """Let go of what was read, so that two readings need not be in memory at once."""
        for each in self.sources:
            each.keep(None)

    def offer(self) -> list[Offer]:
        for each in self.sources:
            each.check_losses()
        offers = [each.offer() for each in self.sources]
        self.began = time.time()
        return offers

    def plan_and_apply(self, results: Sequence[Result]) -> list[Report]:
        return self.apply(self.decide(results))

    def decide(self, results: Sequence[Result]) -> list[Decision]:
        """Every plan passes the guards before any source is written."""
        task, warn = self.task, self.observer.warn
        with ThreadPoolExecutor(os.cpu_count()) as cores:
            each = cores.map if len(results) > 1 else map
            decisions = list(each(SourceRun.decide, self.sources, results))
        for decision in decisions:
            with refusal_as_warning(None if task.is_guarded else warn):
                decision.check_removals(self.policy, self.began, bool(task.reading.columns))
        return decisions

    def apply(
        self,
        decisions: Sequence[Decision],
        outdated: Callable[[str, Sequence[bytes]], Set[bytes]] | None = None,
    ) -> list[Report]:
        """`outdated` tells, for a party, which of its additions should not be made after all."""
        writers = [
            PlanWriter(
                each, self.observer.warn, outdated and partial(outdated, each.whole.result.party)
            )
            for each in decisions
        ]
        for place, (writer, decision) in enumerate(zip(writers, decisions, strict=True)):
            try:
                self._apply(writer, decision)
            except SetRelayError as error:
                _tell_what_was_written(error, writers, place)
                raise
        return [report for writer in writers for report in writer.finish()]

    def report_unwritten(self, decisions: Sequence[Decision]) -> list[Report]:
        """The reports for plans that will not be applied."""
        withheld = (replace(d, is_withheld=d.is_withheld or d.has_work) for d in decisions)
        return [r for each in withheld for r in PlanWriter(each, self.observer.warn).finish()]

    def _apply(self, writer: PlanWriter, decision: Decision) -> None:
        task, source = self.task, decision.own.source
        is_first = [source] == self._followers[:1]
        if task.output and is_first:
            writer.export(task.output)
        elif task.sql and is_first:
            writer.write_script(task.sql)
        elif task.sql and (decision.plan.add or decision.losses or decision.counts.counts):
            self.observer.warn(
                f"the plan for {source.name} is not in {task.sql}; name it first for a script"
            )
        elif not task.write:
            writer.dry_run()
        elif not task.output:
            writer.write(task)

    def is_in_step(self, reports: Sequence[Report]) -> bool:
        """Whether the run left nothing to repair here. A source of truth needs no repair."""
        has_applied = self.task.changes_sources or not self._followers
        return all(r.is_settled and (has_applied or not r.result.difference) for r in reports)

    def _load(self) -> None:
        task, sources = self.task, [each.source for each in self.sources]
        self.forget()
        if task.output and sources:
            exportable(sources[0]).prepare_export()
        sets = load(sources, task.reading, self.membership.salt, self.observer)
        if task.output and sources:
            format_ = sets[0].description.file_format
            if format_of(task.output.name) not in (None, format_):
                self.observer.warn(f"{task.output} is written as {format_}, despite its name")
        for each, own in zip(self.sources, sets, strict=True):
            each.keep(own)
            if task.repairing.newest:
                check_newest(task.repairing.newest, own, task.reading)


def refuse_one_source_given_twice(names: Sequence[str], sources: Sequence[Source]) -> None:
    """It would be equal to itself, and have two votes."""
    if len(set(map(os.path.realpath, names))) < len(names):
        raise InputError("the same source is given twice", "Name each source once.")
    seen: dict[str, str] = {}
    for own in map(fingerprints_of, sources):
        for fingerprint in sorted(own.keys() & seen.keys()):
            raise InputError(
                f"the same source is given twice: {seen[fingerprint]} is {own[fingerprint]}",
                "Name each source once.",
            )
        seen |= own


def _tell_what_was_written(error: SetRelayError, writers: list[PlanWriter], failed: int) -> None:
    """If sources before the one that `failed` were changed, the error gets the run's reports."""
    for writer in writers[failed:]:
        writer.is_withheld = True
    if not any(writer.has_changed for writer in writers[:failed]):
        return
    error.reports = reports = [report for writer in writers for report in writer.finish()]
    written = dict.fromkeys(r.source for r in reports if has_written(r))
    rest = re.sub(r"^(Nothing was written|No row was added( or changed)?)\. ?", "", error.hint)
    error.hint = f"Before that, this run had written to {listing(list(written))}. {rest}"
    error.args = error.cause, error.hint


def _may_be_half_saved(each: SourceRun) -> bool:
    """Under `--policy changes`, that matters only if the source seems to have lost items."""
    source, tracker = each.source, each.tracker()
    if not isinstance(source, EditedInPlace) or (tracker and not tracker.gone):
        return False
    return not source.is_as_read(whole_lines=tracker is not None)
