"""Reads text from character sets in which some bytes have no character in Unicode.

The server sends `?` for each of those, so different values would look equal. Such a value is
fetched as a mark and its bytes in hex, and is compared as bytes.
"""

from collections.abc import Sequence
from typing import Any

ALIAS = "setrelay text or hex "
_MARK = "\U0010ffff"
_MARK_SQL = f"_utf8mb4 X'{_MARK.encode().hex()}'"
_WITHOUT_GAPS = ("utf", "ucs2", "latin1", "binary")


def has_gaps(charset: str | None) -> bool:
    return charset is not None and not charset.startswith(_WITHOUT_GAPS)


def text_or_hex(column: str) -> str:
    """SQL for a column's text, or for the mark and its hex if converting would lose something."""
    rest = f"CONVERT(REPLACE({column}, '?', '') USING utf8mb4) COLLATE utf8mb4_bin"
    # Some sets give U+FFFD in place of `?`, and gb18030 can hold the mark itself.
    signs = ("'?'", "_utf8mb4 X'efbfbd'", _MARK_SQL)
    is_lossy = " OR ".join(f"LOCATE({sign}, {rest})" for sign in signs)
    marked = f"CONCAT({_MARK_SQL}, HEX({column}))"
    return f"IF({is_lossy}, {marked}, CONVERT({column} USING utf8mb4) COLLATE utf8mb4_bin)"


def with_bytes(records: Sequence[Any], places: Sequence[int]) -> Sequence[Any]:
    """The records, with bytes for each marked value in the columns at these places."""
    for place in places:
        if _MARK in "".join([record[place] or "" for record in records]):
            records = [(*r[:place], _unmarked(r[place]), *r[place + 1 :]) for r in records]
    return records


def _unmarked(cell: str | None) -> str | bytes | None:
    return bytes.fromhex(cell[1:]) if cell and cell[0] == _MARK else cell
