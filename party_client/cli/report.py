"""A round's report on standard output: tables for people, JSON for scripts."""

import base64
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from party_client.result import Missing, Result, first_missing
from shared.text import counted, listing, printable

_PARTIES_SHOWN = 20
_ITEMS_SHOWN = 10


def print_json(results: Sequence[Result]) -> None:
    """One object, or with several sources a list. Entries may be millions, so they stream."""
    write = sys.stdout.write
    write("[" if len(results) > 1 else "")
    for position, result in enumerate(results):
        write(", " * bool(position) + json.dumps(_head(result))[:-1] + ', "missing": [')
        for index, entry in enumerate(result.missing):
            write(", " * bool(index) + json.dumps(_entry(entry)))
        write("]}")
    write("]\n" if len(results) > 1 else "\n")
    sys.stdout.flush()


def _head(result: Result) -> dict[str, object]:
    names = ["group", "round", "party", "parties", "absent", "size", "duplicates"]
    names += ["union", "intersection", "difference", "lacks", "round_trips"]
    head = {name: getattr(result, name) for name in names}
    return head | {"bytes": asdict(result.bytes), "verified": True}


def _entry(entry: Missing) -> dict[str, object]:
    fields: dict[str, object]
    try:
        fields = {"item": entry.item.decode()}
    except UnicodeDecodeError:
        fields = {"item_base64": base64.b64encode(entry.item).decode()}
    fields["owner"] = entry.owner
    return fields if entry.holders is None else fields | {"holders": entry.holders}


def print_tables(results: Sequence[Result], plain_bytes: Sequence[int]) -> None:
    first = results[0]
    parties = counted(len(first.parties), "party", "parties")
    verdict = f"{first.intersection:,} shared, {first.difference:,} differing"
    _say(
        f"{first.group}, round {first.round}: {parties}, {counted(first.union, 'item')}, "
        f"{verdict if first.difference else 'all equal'} (verified)"
    )
    if first.absent:
        _say(f"Absent: {listing(first.absent)}")
    if first.difference:
        _print_parties(first)
        _print_items(results)
        print()
    for result in results:
        if result.duplicates:
            _say(f"{result.party} has {counted(result.duplicates, 'duplicate')}, counted once.")
    sent = sum(result.bytes.sent for result in results)
    received = sum(result.bytes.received for result in results)
    whole = "the whole set" if len(results) == 1 else "the whole sets"
    _say(f"Sent {_size(sent)}, received {_size(received)}; {whole}: {_size(sum(plain_bytes))}.")


def print_changes(results: Sequence[Result], names: Sequence[str], output: Path | None) -> None:
    if output:
        _say(f"Wrote the union to {output}.")
        return
    for result, name in zip(results, names, strict=True):
        added = result.union - result.size
        _say(f"Added {counted(added, 'item')} to {name}." if added else f"{name} lacks nothing.")


def _print_parties(result: Result) -> None:
    lacks = result.lacks
    worst = set(sorted(lacks, key=lambda name: -lacks[name])[:_PARTIES_SHOWN])
    shown = [name for name in lacks if name in worst or name == result.party]
    rows = [(name, f"{result.union - lacks[name]:,}", f"{lacks[name]:,}") for name in shown]
    hidden = len(lacks) - len(shown)
    _table(("party", "holds", "lacks"), rows, numeric=True)
    if hidden:
        _say(f"... and {counted(hidden, 'more party', 'more parties')}")


def _print_items(results: Sequence[Result]) -> None:
    first = results[0]
    entries = {e.item: e for result in results for e in first_missing(result, _ITEMS_SHOWN)}
    rows = []
    for item in sorted(entries)[:_ITEMS_SHOWN]:
        holders = entries[item].holders or (entries[item].owner,)
        lacking = [name for name in first.lacks if name not in holders]
        rows.append((printable(item, 48), listing(holders, most=4), listing(lacking, most=4)))
    hidden = (first.difference if len(results) > 1 else first.union - first.size) - len(rows)
    if rows:
        _table(("missing item", "held by (owner first)", "lacked by"), rows, numeric=False)
    if hidden:
        _say(f"... and {hidden:,} more; --json lists them all")


def _table(heads: Sequence[str], rows: Sequence[Sequence[str]], numeric: bool) -> None:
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
    console = Console(width=None if sys.stdout.isatty() else 160)
    with console.capture() as capture:
        console.print(table)
    print("", *(line.rstrip() for line in capture.get().splitlines()), sep="\n")


def _say(line: str) -> None:
    print(printable(line), flush=True)


def _size(count: float) -> str:
    for unit in ("B", "kB", "MB"):
        if count < 1000:
            return f"{count:.{0 if unit == 'B' else 1}f} {unit}"
        count /= 1000
    return f"{count:.1f} GB"
