"""Notices differing items that are probably one item spelled in two ways, or no items at all."""

import heapq
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import combinations

from party_client.plan.dates import date_in
from party_client.result.differences import Differences
from party_client.sources.rows.normalize import STEPS, Normalizer, changed_row
from setrelay.text import counted, printable

_LOOKED_AT = 20_000
_WHAT = {"trim": "surrounding spaces", "casefold": "case", "nfc": "Unicode form"}
# Without the space, these also begin colours, tags, paths and options.
_COMMENT = re.compile(rb"(#)+(?:\s|$)|(//|;|!|--)\s")
_NUMBER = re.compile(r"[-+]?[\d.,' ]{1,40}(?:[eE][-+]?\d{1,3})?", re.ASCII)
_MINUS_AFTER = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+", re.ASCII)


def hints_on(differences: Differences, of_rows: bool) -> Iterator[str]:
    """Warnings about the first of the differing items that a party holds, and that it lacks."""
    if missing := differences.missing[:_LOOKED_AT]:
        yield from hints(heapq.nsmallest(_LOOKED_AT, differences.held) + missing, of_rows)


def hints(items: Sequence[bytes], of_rows: bool) -> Iterator[str]:
    """Warnings about the distinct `items`, if some of them are lookalikes."""
    if pairs := _pairs(items, Normalizer(STEPS, of_rows).item):
        choices = (steps for count in (1, 2, 3) for steps in combinations(STEPS, count))
        steps = next(s for s in choices if _explains(Normalizer(s, of_rows), pairs))
        yield (
            f"{_differ(pairs)} only in {' or '.join(_WHAT[step] for step in steps)}, "
            f"{_example(pairs)}; --normalize {','.join(steps)} on every party makes them equal"
        )
    if not of_rows:
        yield from _comment_hints(items)
    elif pairs := list(filter(_dates_agree, _pairs(items, lambda i: changed_row(i, _meaning)))):
        yield (
            f"{_differ(pairs)} only in how a date or number is spelled, {_example(pairs)}; "
            "cells are compared as text, so save them alike on every party"
        )


def _comment_hints(lines: Sequence[bytes]) -> Iterator[str]:
    if found := sorted((line, m[1] or m[2]) for line in lines if (m := _COMMENT.match(line))):
        line, prefix = found[0]
        count = sum(other == prefix for _, other in found)
        yield (
            f"{counted(count, 'differing item looks', 'differing items look')} like a comment, "
            f"such as '{printable(line, 60)}'; --comments '{prefix.decode()}' on every party "
            "leaves such lines where they are"
        )


def _pairs(items: Sequence[bytes], form: Callable[[bytes], bytes]) -> list[tuple[bytes, bytes]]:
    firsts: dict[bytes, bytes] = {}
    return [(first, i) for i in items if (first := firsts.setdefault(form(i), i)) != i]


def _explains(normalizer: Normalizer, pairs: list[tuple[bytes, bytes]]) -> bool:
    return all(normalizer.item(a) == normalizer.item(b) for a, b in pairs)


def _differ(pairs: list[tuple[bytes, bytes]]) -> str:
    return counted(len(pairs), "pair of items differs", "pairs of items differ")


def _example(pairs: list[tuple[bytes, bytes]]) -> str:
    texts = [item.decode(errors="backslashreplace") for item in min(map(sorted, pairs))]
    # In a long row, show the place where the two part.
    start = max(0, len(os.path.commonprefix(texts)) - 40)  # noqa: RUF071
    a, b = ("..." * bool(start) + printable(text[start:], 80) for text in texts)
    # Two Unicode forms look the same unless they are spelled out.
    alike = unicodedata.normalize("NFC", a) == unicodedata.normalize("NFC", b)
    return f"such as {a!a} and {b!a}" if alike else f"such as '{a}' and '{b}'"


def _dates_agree(pair: tuple[bytes, bytes]) -> bool:
    """`_meaning` brings together all dates that are made of the same numbers."""
    dates = [(date_in(a), date_in(b)) for a, b in zip(*map(_cells, pair), strict=False) if a != b]
    return all(a.may_be(b) for a, b in dates if a and b)


def _cells(item: bytes) -> list[str]:
    cells: list[str] = []

    def note(cell: str) -> str:
        cells.append(cell)
        return cell

    changed_row(item, note)
    return cells


def _meaning(cell: str) -> str:
    """The same text for the usual spellings of one date or number. It only ever feeds a hint."""
    if date := date_in(cell):
        return f"date {date.numbers} {date.clock}"
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    cell = _MINUS_AFTER.sub(r"-\1\2", cell)
    if not _NUMBER.fullmatch(cell):
        return cell
    digits = re.sub("[' ]", "", cell)
    if _THOUSANDS.fullmatch(digits) or digits.rfind(".") > digits.rfind(","):
        digits = digits.replace(",", "")
    else:
        digits = digits.replace(".", "").replace(",", ".")
    try:
        return f"number {Decimal(digits).as_integer_ratio()}"
    except ArithmeticError:
        return cell
