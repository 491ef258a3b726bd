"""Guards against formula injection with a leading apostrophe, which reading removes again."""

import re

# Reading takes one apostrophe off these. That decides what parties compare, so it cannot change.
# A lone sign and a plain number, with a decimal point or comma, are not among them.
_LIKE_A_FORMULA = re.compile(r"'*(?![+-](?:[0-9.,]+(?:[eE][+-]?[0-9]+)?)?\Z)[=+\-@\t\r\n]")
# With no letter, quote, bracket, `|` or `!`, it can name no function, file or program.
_CALLS_NOTHING = re.compile(r"[+-][-+0-9 .,:;/()%*#~^<>?$€£¥°\xa0\u202f]*")


def guard(cell: str) -> str:
    """Add an apostrophe to a cell that a spreadsheet could run."""
    could_run = _LIKE_A_FORMULA.match(cell) and not _CALLS_NOTHING.fullmatch(cell)
    return f"'{cell}" if could_run else cell


def keep(cell: str) -> str:
    """Leave the cell as it is, but double a leading apostrophe that reading would remove."""
    return cell if restore(cell) == cell else f"'{cell}"


def restore(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _LIKE_A_FORMULA.match(cell) else cell
