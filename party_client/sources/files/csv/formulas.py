"""Keeps a spreadsheet from running a cell, in a way that reading undoes exactly."""

import re

# Reading takes one apostrophe off these. That decides what parties compare, so it cannot change.
# A lone sign and a plain number, with a decimal point or comma, are not among them.
_LIKE_A_FORMULA = re.compile(r"'*(?![+-](?:[0-9.,]+(?:[eE][+-]?[0-9]+)?)?\Z)[=+\-@\t\r\n]")
# With no letter, quote, bracket, `|` or `!`, it can name no function, file or program.
_CALLS_NOTHING = re.compile(r"[+-][-+0-9 .,:;/()%*#~^<>?$€£¥°\xa0\u202f]*")


def disarm(cell: str) -> str:
    """The cell as it is written for a spreadsheet."""
    return (
        f"'{cell}" if _LIKE_A_FORMULA.match(cell) and not _CALLS_NOTHING.fullmatch(cell) else cell
    )


def keep(cell: str) -> str:
    """The cell as it came, with the apostrophe that reading took off one of its own."""
    return cell if restore(cell) == cell else f"'{cell}"


def restore(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _LIKE_A_FORMULA.match(cell) else cell
