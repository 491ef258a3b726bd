"""Detects that a CSV file's first row is data, not a header."""

import re
from collections.abc import Sequence

from party_client.sources.files.comments import comment_hint

HEADER_HINT = "If the file has no header, give --header no, or its names as --header A,B,C."

_DATE = r"\d{1,4}([-/.])\d\d?\1\d{1,4}"
_VALUE = re.compile(rf"{_DATE}(?:[ T]\d.*)?|[+-]?\d[\d.,]*|[^@\s]+@[^@\s]+\.\w+")
_YEAR = re.compile(r"(?:19|20)\d\d")
_PERIOD = re.compile(rf"{_DATE}|{_YEAR.pattern}")
_ADDRESS = re.compile(r"\w+://\S+|(?:[a-z0-9-]+\.)+[a-z]{2,}|[\d.]{7,}/\d+")


def plain_value(names: list[str], below: Sequence[list[str]]) -> str | None:
    """A number, date or email address among the `names`, which rules them out as a header."""
    values = [name for name in names if _VALUE.fullmatch(name)]
    if not values or values[0] == names[0]:
        return values[0] if values else None
    # Years or dates may name columns, as in "country,2023,2024".
    if len(values) > 1:
        return None if all(map(_PERIOD.fullmatch, values)) else values[0]
    # So may one year, unless the column is one of years, or the line is a dated comment.
    cells = _column(below, names.index(values[0]))
    of_years = bool(cells) and all(map(_YEAR.fullmatch, cells))
    is_name = _YEAR.fullmatch(values[0]) and not of_years and not comment_hint(names[0])
    return None if is_name else values[0]


def likely_value(names: list[str], below: Sequence[list[str]]) -> str | None:
    """A name that resembles the cells below it, and so may be data."""
    # Flattened records have names such as "host.name" throughout.
    all_dotted = len(names) > 1 and all(map(_ADDRESS.fullmatch, names))
    for position, name in enumerate(names):
        cells = _column(below, position)
        addresses = cells and not all_dotted and all(map(_ADDRESS.fullmatch, [name, *cells]))
        if addresses or cells.count(name) > 1:
            return name
    return None


def _column(rows: Sequence[list[str]], position: int) -> list[str]:
    return [cell for row in rows if position < len(row) and (cell := row[position].strip())]
