"""A report, and its fields for scripts. Those are a promise: add to them, and never change them."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import chain
from typing import Any

from party_client.plan.conflicts import Conflict
from party_client.plan.plan import Plan
from party_client.result.result import Result, entry_fields, figures_of, item_fields
from party_client.sources.base import Skipped
from party_client.sources.rows.key import RowKey


@dataclass(frozen=True, repr=False)
class Report:
    """What a run found and did for one source, or for one `table` of it.

    It has `added`, `removed` and `updated` so many items, and `left` so many that had changed
    since they were read. `skipped` is what was not compared. The `unsettled` keys kept changing,
    and the parties that are `behind` had not applied their logs. `to_dict` gives the rest.
    """

    source: str
    result: Result
    plan: Plan = field(default_factory=Plan)
    table: str | None = None
    added: int = 0
    removed: int = 0
    updated: int = 0
    left: int = 0
    held_back: int = 0
    is_withheld: bool = False
    is_scripted: bool = False
    plain_bytes: int = 0
    key: Sequence[str] = ()
    of_rows: bool = False
    skipped: Sequence[Skipped] = ()
    counts_copies: bool = False
    unsettled: Sequence[Conflict] = ()
    behind: Sequence[str] = ()

    @property
    def conflicts(self) -> list[Conflict]:
        return self.plan.conflicts

    @property
    def is_settled(self) -> bool:
        """Whether nothing was left undecided or unapplied."""
        undecided = self.conflicts or self.plan.split or self.unsettled
        return not (undecided or self.held_back or self.left or self.is_withheld)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        whole: dict[str, Any] = _whole(fields_of(self))
        return whole

    def __repr__(self) -> str:
        plan, shown = self.plan, ("source", "table", "added", "removed", "updated", "left")
        counts = {"difference": self.result.difference, "to_add": len(plan.add)}
        counts |= {"to_remove": len(plan.remove), "to_update": len(plan.update)}
        counts |= {"conflicts": len(plan.conflicts + plan.split), "skipped": len(self.skipped)}
        counts |= {"unsettled": len(self.unsettled)} if self.unsettled else {}
        fields = {name: getattr(self, name) for name in shown} | counts
        return f"Report({', '.join(f'{name}={value!r}' for name, value in fields.items())})"


def has_written(report: Report) -> bool:
    return bool(report.added or report.removed or report.updated)


def fields_of(report: Report) -> dict[str, object]:
    """The report as JSON has it. Lists that may be long are iterators."""
    result, plan, key = report.result, report.plan, RowKey(report.key, None)
    fields = figures_of(result)
    if report.table is not None:
        fields["table"] = report.table
    updates = (
        {"key": (key.of(old) or b"").decode(), "old": old.decode(), "new": new.decode()}
        for old, new in plan.update
    )
    splits = ({"key": None, "versions": [entry_fields(entry)]} for entry in plan.split)
    return fields | {
        "conflicts": map(_conflict, plan.conflicts),
        **{name: getattr(report, name) for name in ("added", "removed", "updated", "left")},
        "verified": True,
        "skipped": map(asdict, report.skipped),
        "unsettled": map(_conflict, report.unsettled),
        "behind": list(report.behind),
        "missing": map(entry_fields, result.missing),
        "plan": {
            "add": map(item_fields, plan.add),
            "remove": map(item_fields, plan.remove),
            "update": updates,
            "undecided": chain(map(_conflict, plan.conflicts), splits),
        },
    }


def _conflict(conflict: Conflict) -> dict[str, object]:
    key = conflict.key.decode(errors="backslashreplace")
    return {"key": key, "versions": list(map(entry_fields, conflict.versions))}


def _whole(value: object) -> Any:
    if isinstance(value, dict):
        return {name: _whole(each) for name, each in value.items()}
    return list(value) if isinstance(value, Iterator) else value
