"""A plan as people read a diff: + to add, - to remove, ~ to update, ? undecided."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from party_client.cli.row_words import conflict_in_words, row_in_words, update_in_words
from party_client.cli.terminal import say
from party_client.report.report import Report
from setrelay.text import listing


def show(reports: Sequence[Report], names: Mapping[str, str], most: int | None) -> None:
    """Print the plans, with at `most` so many lines of each kind for a source or a table."""
    for report in reports:
        plan = report.plan
        counts = {"to add": len(plan.add), "to remove": len(plan.remove)}
        counts |= {"to update": len(plan.update), "undecided": len(plan.conflicts + plan.split)}
        if not any(counts.values()):
            continue
        place = f"{report.table} in " * (report.table is not None) + names[report.result.party]
        print()
        say(f"{place}: {', '.join(f'{n:,} {what}' for what, n in counts.items() if n)}")
        for lines, count in zip(_lines(report, names), counts.values(), strict=True):
            for line in islice(lines, most):
                say(line, indent="  ")
            if most is not None and count > most:
                say(f"  ... and {count - most:,} more; --json lists them all")


def _lines(report: Report, names: Mapping[str, str]) -> list[Iterator[str]]:
    def words(item: bytes) -> str:
        return row_in_words(item, ()) if report.of_rows else item.decode(errors="backslashreplace")

    def undecided() -> Iterator[str]:
        yield from (f"? {conflict_in_words(conflict, names)}" for conflict in plan.conflicts)
        for entry in plan.split:
            holders = [names[name] for name in entry.holders or ()]
            yield f"? {words(entry.item)}: on {listing(holders, most=4)}"

    plan = report.plan
    return [
        (f"+ {words(item)}" for item in plan.add),
        (f"- {words(item)}" for item in plan.remove),
        (f"~ {update_in_words(old, new, report.key)}" for old, new in plan.update),
        undecided(),
    ]
