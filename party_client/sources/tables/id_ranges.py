"""Detects when added ids move a table's auto-increment counter into another site's range."""

from collections.abc import Collection, Iterable
from itertools import pairwise

from party_client.sources.rows import Number
from setrelay.text import printable

# Rolled-back inserts and deleted rows seldom leave a gap as wide as this.
_FAR = 500


def whole_numbers(cells: Iterable[object]) -> list[int]:
    """The cells that are integers short enough to fit in 64 bits, or nearly."""
    return [
        int(cell)
        for cell in cells
        if isinstance(cell, Number) and len(cell) <= 20 and cell.removeprefix("-").isdecimal()
    ]


def is_dense(numbers: Collection[int]) -> bool:
    """Whether the numbers are close enough together to come from a counter."""
    return len(numbers) == 1 or any(b - a < _FAR for a, b in pairwise(sorted(numbers)))


def is_jump(last: int, added: Collection[int], step: int = 1) -> bool:
    """Whether the numbers beyond `last` are from another range, and not just further on."""
    ahead = sorted(steps for number in added if (steps := (number - last) // step) > 0)
    return any(b - a > max(_FAR, len(ahead)) for a, b in pairwise([0, *ahead]))


def jump_warning(source: str, column: str, last: int, furthest: int, remedy: str) -> str:
    return (
        f"the numbering of '{printable(column)}' in {source} jumps from {last} to {furthest}, "
        f"where another party numbers its rows, so both may now issue the same numbers. {remedy}"
    )
