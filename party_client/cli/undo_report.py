"""What `setrelay undo` prints."""

import json
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from party_client.cli.row_words import row_in_words, update_in_words
from party_client.cli.terminal import say
from party_client.cli.text_report import changes_in_words
from party_client.result.result import item_fields
from party_client.run.undo.undo import Undone
from party_client.sources.undo_record import Change, UndoRecord
from setrelay.text import listing

_COUNTS = ("added", "removed", "updated")


def show_runs(source: str, records: Iterable[UndoRecord], as_json: bool) -> None:
    runs = [_run_fields(source, record) for record in records]
    if as_json:
        print(json.dumps(runs), flush=True)
        return
    for run in runs:
        tables = f"{listing(run['tables'])}: " if run["tables"] else ""
        doubt = "" if run["confirmed"] else " (cut short, and perhaps not written)"
        say(f"{run['at']}  {tables}{changes_in_words(*(run[name] for name in _COUNTS))}{doubt}")
    if not runs:
        say(f"{source} has no run to undo.")


def show(undone: Undone, is_dry: bool, only_removed: bool) -> None:
    run = f"{'the removals of ' * only_removed}the run of {_when(undone.at)}"
    if not is_dry:
        say(f"{'Did not undo' if undone.is_withheld else 'Undid'} {run}.")
        say(f"{undone.source}: {changes_in_words(undone.added, undone.removed, undone.updated)}.")
        return
    counts = {"add": undone.added, "remove": undone.removed, "update": undone.updated}
    plan = ", ".join(f"{count:,} to {verb}" for verb, count in counts.items() if count)
    say(f"Would undo {run}.")
    say(f"{undone.source}: {plan or 'nothing to change'}")
    is_several = len({step.table for step in undone.steps}) > 1
    for step in sorted(undone.steps, key=lambda s: (s.table or "", bool(s.new), bool(s.old))):
        sign, words = _in_words(step, undone)
        say(f"{sign} {f'{step.table}: ' * is_several}{words}", indent="  ")


def show_json(done: Sequence[Undone], is_dry: bool, as_list: bool) -> None:
    reports = [
        {"source": undone.source, "at": _when(undone.at)}
        | {name: getattr(undone, name) for name in (*_COUNTS, "left")}
        | ({"plan": _plan_fields(undone.steps)} if is_dry else {})
        for undone in done
    ]
    print(json.dumps(reports if as_list else reports[0]), flush=True)


def _run_fields(source: str, record: UndoRecord) -> dict[str, Any]:
    changes = record.run.changes
    return {
        "source": source,
        "at": _when(record.at),
        "tables": record.tables,
        "added": sum(change.old is None for change in changes),
        "removed": sum(change.new is None for change in changes),
        "updated": sum(None not in (change.old, change.new) for change in changes),
        "confirmed": record.is_confirmed,
    }


def _plan_fields(steps: Sequence[Change]) -> dict[str, list[dict[str, Any]]]:
    plan: dict[str, list[dict[str, Any]]] = {"add": [], "remove": [], "update": []}
    for table, old, new, *_ in steps:
        place = {} if table is None else {"table": table}
        if old and new:
            plan["update"].append(place | {"old": new.decode(), "new": old.decode()})
        else:
            plan["add" if old else "remove"].append(place | item_fields(old or new or b""))
    return plan


def _in_words(step: Change, undone: Undone) -> tuple[str, str]:
    if step.old and step.new:
        return "~", update_in_words(step.new, step.old, undone.key)
    item = step.old or step.new or b""
    words = row_in_words(item, ()) if undone.of_rows else item.decode(errors="backslashreplace")
    return "+" if step.old else "-", words


def _when(at: float) -> str:
    return datetime.fromtimestamp(at).astimezone().isoformat(" ", "seconds")
