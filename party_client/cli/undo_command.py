"""`setrelay undo`."""

import re
import time
from datetime import datetime
from typing import Annotated

import typer

from party_client.cli.terminal import Display
from party_client.options import DisplayOptions, Json, State
from setrelay.errors import InputError
from setrelay.options import Option
from setrelay.text import printable

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([smhdw]) ?")


def undo(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A file or a database.")],
    *,
    table: Annotated[
        list[str] | None, Option("--table", "NAME", "Take the latest run that changed this table.")
    ] = None,
    since: Annotated[
        str | None, Option("--since", "TIME", "Take all runs since an ISO time, or 2h ago, say.")
    ] = None,
    only: Annotated[
        str | None, Option("--only", "removed", "Bring back what was removed, and leave the rest.")
    ] = None,
    list_: Annotated[bool, Option("--list", "", "List the runs, and change nothing.")] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", "", "Show the items, and change nothing.")
    ] = False,
    state: State = None,
    as_json: Json = False,
    showing: DisplayOptions,
) -> None:
    """Reverse the latest repair of SOURCE."""
    from party_client.cli import undo_report
    from party_client.run.undo.history import UndoHistory
    from party_client.run.undo.undo import Undo, Undone

    start = None if since is None else _time_of(since)
    if only not in (None, "removed"):
        raise InputError(
            f"--only cannot take '{printable(only or '', 40)}'", "Give --only removed."
        )
    if list_ and (only or dry_run):
        raise InputError("--list cannot be used with --only or --dry-run", "Leave one out.")
    done: list[Undone] = []
    try:
        with Display(showing) as display:
            history = UndoHistory(source, table or (), state, display.warn)
            if list_:
                records = (run.record for run in history.latest_first(start))
                undo_report.show_runs(history.source, records, as_json)
                return
            for undone in Undo(history, display.warn, start, bool(only), dry_run).runs():
                done.append(undone)
                if not (as_json or showing.quiet):
                    undo_report.show(undone, dry_run, bool(only))
    finally:
        # Also if an earlier run then fails, since the later ones stay undone.
        if as_json and done:
            undo_report.show_json(done, dry_run, as_list=since is not None)
    raise typer.Exit(int(any(undone.left for undone in done)))


def _time_of(text: str) -> float:
    """An ISO time, by default in the local zone, or a duration before now."""
    if text and not _DURATION.sub("", text):
        return time.time() - sum(float(n) * _SECONDS[unit] for n, unit in _DURATION.findall(text))
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f"--since cannot take '{printable(text, 40)}'",
            "Give a time as --list prints it, such as '2025-03-01 14:30', or a duration in s, m, "
            "h, d or w, such as 2h.",
        ) from None
