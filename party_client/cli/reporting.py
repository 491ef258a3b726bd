"""Runs a command that reconciles, shows its reports, and ends with its exit status."""

from collections.abc import Sequence

import typer

from party_client.cli import json_report, text_report
from party_client.cli.hook import run_hook
from party_client.cli.terminal import Display, say
from party_client.meeting.base import Meeting
from party_client.observer import Warn
from party_client.options import DisplayOptions
from party_client.report.report import Report
from party_client.run.rounds import run
from party_client.run.task import Task
from setrelay.errors import SetRelayError
from setrelay.text import counted


def run_and_report(
    task: Task,
    meeting: Meeting,
    as_json: bool,
    showing: DisplayOptions,
    on_change: str | None = None,
) -> None:
    try:
        with Display(showing) as display:
            if not (reports := run(task, meeting, display)):
                return
    except SetRelayError as error:
        if error.reports:
            _show(task, error.reports, as_json, showing, display.warn)
            try:
                run_hook(on_change, error.reports)
            except SetRelayError as second:
                display.warn(second.cause)
        raise
    _show(task, reports, as_json, showing, display.warn)
    run_hook(on_change, reports)
    if task.write:
        raise typer.Exit(int(not all(report.is_settled for report in reports)))
    raise typer.Exit(int(any(r.result.difference or r.is_withheld or r.unsettled for r in reports)))


def _show(
    task: Task, reports: Sequence[Report], as_json: bool, showing: DisplayOptions, warn: Warn
) -> None:
    repairs = not task.policy.only_adds
    undecided = {(r.table, conflict.key) for r in reports for conflict in r.conflicts}
    undecided |= {(r.table, entry.item) for r in reports for entry in r.plan.split}
    if as_json:
        json_report.show(reports)
    elif not showing.quiet:
        text_report.show(reports, as_plan=repairs, whole=not task.write)
        if task.write and repairs:
            text_report.show_repairs(reports)
        elif task.write:
            text_report.show_changes(reports, task.output)
        elif task.sql:
            source = next(report.source for report in reports if report.is_scripted)
            say(f"Wrote the plan for {source} to {task.sql}.")
    elif task.write and (unsettled := {(r.table, c.key) for r in reports for c in r.unsettled}):
        warn(f"left {counted(len(unsettled), 'key')} unsettled; setrelay diff --recheck names them")
    elif undecided and task.write and repairs:
        left = counted(len(undecided), "item")
        warn(f"left {left} undecided; setrelay diff shows who holds what")
    elif undecided and task.write:
        left = counted(len(undecided), "conflict")
        warn(f"{left}, whose rows are not added; setrelay diff shows the versions")
