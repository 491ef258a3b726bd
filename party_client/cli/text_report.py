"""The report for people."""

import heapq
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import groupby, islice
from operator import or_
from pathlib import Path
from typing import TYPE_CHECKING

from party_client.cli import plan_report
from party_client.cli.row_words import conflict_in_words, row_in_words
from party_client.cli.shortening import short_names, told_apart
from party_client.cli.terminal import say, width
from party_client.plan.conflicts import Conflict
from party_client.report.report import Report
from party_client.result.result import Result, first_missing, missing_items
from setrelay.text import counted, listing, printable

if TYPE_CHECKING:
    from party_client.run.sketch_files import Decoded

_PARTIES_SHOWN = 20
_ITEMS_SHOWN = 10
_TABLES_IN_DETAIL = 3
_GAP = "   "


def show(reports: Sequence[Report], as_plan: bool = False, whole: bool = False) -> None:
    """Print the differences, or `as_plan` the plans: `whole`, or only their first lines."""
    tables: dict[str | None, list[Report]] = {}
    for report in reports:
        tables.setdefault(report.table, []).append(report)
    firsts = [some[0].result for some in tables.values()]
    first, names = firsts[0], short_names(firsts[0].parties)
    union, difference = sum(each.union for each in firsts), sum(each.difference for each in firsts)
    counts = [counted(len(first.parties), "party", "parties"), counted(union, "item")]
    if None not in tables:
        counts.insert(1, counted(len(tables), "table"))
    verdict = f"{union - difference:,} shared, {difference:,} differing"
    skipped = len({(s.table, s.column, s.table or s.why) for r in reports for s in r.skipped})
    if not difference:
        verdict = f"equal but for {skipped:,} not compared" if skipped else "all equal"
    verdict += " (verified)"
    if unsettled := sum(len(some[0].unsettled) for some in tables.values()):
        verdict = f"{difference:,} differing, {counted(unsettled, 'key')} unsettled"
    elif reports[0].behind and not difference:
        verdict = "some behind"
    say(f"{first.group}, round {first.round}: {', '.join(counts)}, {verdict}")
    if first.absent:
        say(f"Absent: {listing(first.absent)}")
    if difference:
        if as_plan:
            plan_report.show(reports, names, None if whole else _ITEMS_SHOWN)
        elif None in tables:
            _print_one(reports, names)
        else:
            _print_tables(list(tables.values()), names)
        print()
    if unsettled:
        _print_unsettled([some[0] for some in tables.values()], unsettled)
    for report in reports:
        result, where = report.result, f" in {report.table}" if report.table else ""
        if result.duplicates and not report.counts_copies:
            repeats = counted(result.duplicates, "duplicate")
            say(f"{names[result.party]} has {repeats}{where}, counted once.")
        if result.excluded:
            say(f"{names[result.party]} keeps out {counted(result.excluded, 'excluded item')}.")
    # Each of a source's tables has the figures of its whole round.
    sources = next(iter(tables.values()))
    sent = sum(report.result.bytes.sent for report in sources)
    received = sum(report.result.bytes.received for report in sources)
    what = "the whole set" if len(sources) == 1 else "the whole sets"
    plain = sum(report.plain_bytes for report in sources)
    say(f"Sent {_size(sent)}, received {_size(received)}; {what}: {_size(plain)}.")


def show_changes(reports: Sequence[Report], output: Path | None) -> None:
    if output:
        say(f"Wrote the union to {output}.")
        return
    for source, group in groupby(reports, lambda report: report.source):
        parts = list(group)
        if any(part.result.union > part.result.size for part in parts):
            say(f"Added {counted(sum(part.added for part in parts), 'item')} to {source}.")
        else:
            say(f"{source} lacks nothing.")


def show_repairs(reports: Sequence[Report]) -> None:
    for source, group in groupby(reports, lambda report: report.source):
        counts = [(part.added, part.removed, part.updated) for part in group]
        say(f"{source}: {changes_in_words(*map(sum, zip(*counts, strict=True)))}.")


def changes_in_words(added: int, removed: int, updated: int) -> str:
    counts = {"added": added, "removed": removed, "updated": updated}
    return ", ".join(f"{what} {count:,}" for what, count in counts.items() if count) or "unchanged"


def show_decoded(decoded: "Decoded") -> None:
    union = counted(decoded.union, "item")
    say(f"{listing(decoded.parties)}: {union}, {decoded.difference:,} differing")
    for item, _ in decoded.held:
        say(f"{decoded.party} holds {item.decode(errors='backslashreplace')}")
    for key, owner in decoded.lacked:
        say(f"{decoded.party} lacks key {key}, owned by {owner}")


def _print_one(reports: Sequence[Report], names: Mapping[str, str]) -> None:
    first, conflicts = reports[0].result, _conflicts(reports)
    # Gossip knows only what this party lacks.
    if len(first.lacks) == len(first.parties):
        _print_parties(first, names)
    _print_items(reports, names)
    _print_conflicts(conflicts, names)
    if reports[0].key:
        print()
        say(f"{counted(_missing(reports), 'row')} missing, {len(conflicts):,} changed.")


def _print_tables(tables: Sequence[Sequence[Report]], names: Mapping[str, str]) -> None:
    differing = [reports for reports in tables if reports[0].result.difference]
    for reports in differing[:_TABLES_IN_DETAIL]:
        print()
        say(f"In {reports[0].table}:")
        _print_items(reports, names)
        _print_conflicts(_conflicts(reports), names)
    figures = [(some[0].result.union, _missing(some), len(_conflicts(some))) for some in tables]
    rows = [
        (printable(some[0].table or ""), *(f"{figure:,}" for figure in own))
        for some, own in zip(tables, figures, strict=True)
    ]
    _table(("table", "items", "missing", "changed"), rows, numeric=True)


def _conflicts(reports: Sequence[Report]) -> dict[bytes, Conflict]:
    return {conflict.key: conflict for report in reports for conflict in report.conflicts}


def _disputed(reports: Sequence[Report]) -> set[bytes]:
    return {
        v.item for report in reports for conflict in report.conflicts for v in conflict.versions
    }


def _missing(reports: Sequence[Report]) -> int:
    """How many items these sources lack, other than those in conflict."""
    results, disputed = [report.result for report in reports], _disputed(reports)
    if disputed or any(result.excluded for result in results):
        lacked = reduce(or_, (Counter(missing_items(result)) for result in results))
        return sum(count for item, count in lacked.items() if item not in disputed)
    return results[0].difference if len(results) > 1 else results[0].union - results[0].size


def _print_conflicts(conflicts: Mapping[bytes, Conflict], names: Mapping[str, str]) -> None:
    if conflicts:
        print()
        for key in heapq.nsmallest(_ITEMS_SHOWN, conflicts, key=lambda key: (len(key), key)):
            say(conflict_in_words(conflicts[key], names))
        say(f"{counted(len(conflicts), 'conflict')}, whose rows are not added.")
    if len(conflicts) > _ITEMS_SHOWN:
        say(f"The first {_ITEMS_SHOWN} are shown; --json lists them all.")


def _print_unsettled(reports: Sequence[Report], count: int) -> None:
    keys = ((report, each.key) for report in reports for each in report.unsettled)
    for report, key in islice(keys, _ITEMS_SHOWN):
        words = row_in_words(key, ()) if report.of_rows else printable(key)
        say(f"? {f'{report.table}: ' * (report.table is not None)}{printable(words, 100)}")
    why = f"{listing(behind)} is behind" if (behind := reports[0].behind) else "they keep changing"
    more = " --json lists them all." * (count > _ITEMS_SHOWN)
    say(f"Not known to be right or wrong, since {why}.{more}")


def _print_parties(result: Result, names: Mapping[str, str]) -> None:
    lacks = result.lacks
    worst = set(sorted(lacks, key=lambda name: -lacks[name])[:_PARTIES_SHOWN])
    shown = [name for name in lacks if name in worst or name == result.party]
    rows = [(names[name], f"{result.union - lacks[name]:,}", f"{lacks[name]:,}") for name in shown]
    hidden = len(lacks) - len(shown)
    _table(("party", "holds", "lacks"), rows, numeric=True)
    if hidden:
        say(f"... and {counted(hidden, 'more party', 'more parties')}")


def _print_items(reports: Sequence[Report], names: Mapping[str, str]) -> None:
    results, disputed = [report.result for report in reports], _disputed(reports)
    first = results[0]
    found = {e.item: e for each in results for e in first_missing(each, _ITEMS_SHOWN, disputed)}
    entries = [found[item] for item in sorted(found)[:_ITEMS_SHOWN]]
    if reports[0].of_rows:
        what, texts = "row", [row_in_words(entry.item, reports[0].key) for entry in entries]
    else:
        what, texts = "item", [entry.item.decode(errors="backslashreplace") for entry in entries]
    rows, heads = [], [f"missing {what}", "owner"]
    for text, entry in zip(told_apart(texts, min(72, width() * 3 // 5)), entries, strict=True):
        cells = [names[entry.owner]]
        if holders := entry.holders:
            lacking = [names[name] for name in first.parties if name not in holders]
            cells = [listing([names[name] for name in holders], most=4), listing(lacking, most=4)]
            heads[1:] = ["held by (owner first)", "lacked by"]
        rows.append([text, *cells])
    if rows:
        _table(heads, rows)
    if hidden := _missing(reports) - len(rows):
        say(f"... and {hidden:,} more; --json lists them all")


def _table(heads: Sequence[str], rows: Sequence[Sequence[str]], numeric: bool = False) -> None:
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    total = sum(widths) + len(_GAP) * (len(widths) - 1)
    is_plain = all(cell.isascii() for row in rows for cell in row)
    if total > width() or not (is_plain and sys.stdout.encoding.lower().startswith("utf")):
        return _folded_table(heads, rows, numeric)
    pads = [str.ljust, *[str.rjust if numeric else str.ljust] * (len(heads) - 1)]
    lines = [
        _GAP.join(pad(cell, size) for pad, cell, size in zip(pads, row, widths, strict=True))
        for row in (heads, *rows)
    ]
    return print("", lines[0].rstrip(), "─" * total, *map(str.rstrip, lines[1:]), sep="\n")


def _folded_table(heads: Sequence[str], rows: Sequence[Sequence[str]], numeric: bool) -> None:
    """Rich takes long to import, but knows how wide a character is and where to fold a cell."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, head in enumerate(heads):
        right = position and numeric
        table.add_column(head, justify="right" if right else "left", overflow="fold")
    for row in rows:
        # Text, so that nothing in an item is read as rich's markup.
        table.add_row(*map(Text, row))
    console = Console(width=width())
    with console.capture() as capture:
        console.print(table)
    print("", *(line.rstrip() for line in capture.get().splitlines()), sep="\n")


def _size(count: float) -> str:
    for unit in ("B", "kB", "MB"):
        if count < 1000:
            return f"{count:.{0 if unit == 'B' else 1}f} {unit}"
        count /= 1000
    return f"{count:.1f} GB"
