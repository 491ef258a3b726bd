"""A watcher as a process of its own: its output and its signals."""

import asyncio
import contextlib
import signal
from collections.abc import Sequence

from party_client.cli import json_report
from party_client.cli.hook import run_hook
from party_client.cli.start_up import collect_garbage_as_usual
from party_client.cli.terminal import say, warn
from party_client.cli.text_report import changes_in_words
from party_client.meeting.base import membership_from
from party_client.meeting.choice import endpoint_of
from party_client.meeting.membership import Membership
from party_client.options import FeedOptions
from party_client.report.report import Report
from party_client.run.following import check_following
from party_client.run.task import Task
from party_client.run.warn_once import WarnOnce
from party_client.watch.source import WatchedSource
from party_client.watch.watcher import Watcher
from setrelay.errors import InputError, SetRelayError
from setrelay.protocol.fields import MAX_NAME
from setrelay.text import counted, printable
from setrelay.transport.tasks import first_of


class RoundPrinter:
    """Prints what each round did, and runs --on-change."""

    def __init__(self, as_json: bool, quiet: bool, on_change: str | None) -> None:
        self._as_json, self._is_silent, self._on_change = as_json, quiet or as_json, on_change
        self.warnings = WarnOnce(warn)

    def on_start(self, membership: Membership) -> None:
        if not self._is_silent:
            say(f"Watching in group {membership.group} as {membership.name}.")

    def on_round(self, reports: Sequence[Report]) -> None:
        counts = [
            sum(each)
            for each in zip(*((r.added, r.removed, r.updated) for r in reports), strict=True)
        ]
        if self._as_json:
            json_report.show(reports)
        elif any(counts) and not self._is_silent:
            say(f"Round {reports[0].result.round}: {changes_in_words(*counts)}.")
        conflicts = sum(len(report.conflicts) for report in reports)
        unsettled = SetRelayError(
            f"{counted(conflicts, 'conflict')} left", "setrelay diff shows the versions."
        )
        self.warnings.about("conflicts", unsettled if conflicts else None)
        if self._on_change and any(counts):
            try:
                run_hook(self._on_change, reports)
                self.warnings.about("--on-change", None)
            except SetRelayError as error:
                self.warnings.about("--on-change", error)


def watch_until_signal(
    task: Task, relay: str | None, every: float, feed: FeedOptions, printer: RoundPrinter
) -> None:
    """Watch until SIGTERM or SIGINT. A write in progress is finished, with its --on-change."""
    check_following(feed, every)
    for name in filter(None, (task.policy.truth, task.repairing.newest)):
        if len(name) > MAX_NAME or not name.isprintable():
            raise InputError(
                f"'{printable(name, 40)}' is not a name", "Check --policy and --newest."
            )
    endpoint, membership = endpoint_of(relay, task.options), membership_from(task.options)
    warnings = printer.warnings
    source = WatchedSource(task, membership, feed, every, warnings, printer.on_round)

    async def watch() -> None:
        watcher = Watcher(
            source, endpoint, membership, warnings, lambda: printer.on_start(membership)
        )
        async with contextlib.aclosing(watcher.rounds()) as rounds:
            async for _ in rounds:
                pass

    async def until_signal() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        with source.listening():
            await first_of(watch(), stop.wait())
        # While the handlers are in place, so that a second signal cannot cut a write short.
        await asyncio.get_running_loop().shutdown_default_executor()

    collect_garbage_as_usual()
    with contextlib.closing(source):
        asyncio.run(until_signal())
