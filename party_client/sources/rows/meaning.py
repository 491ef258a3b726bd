"""`--normalize values`: compares cells by value, whether they were exported as text or not."""

import re
from collections.abc import Set
from decimal import Decimal
from typing import Any

from party_client.sources import rows
from party_client.sources.rows import Number, values
from setrelay.algebra.items import Items

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII)
_HEX = re.compile(r"\\x(?:[0-9a-fA-F]{2})*")
_TIME = re.compile(r"(\d{4})-(\d\d)-(\d\d) (\d\d):(\d\d):(\d\d(?:\.\d+)?)(\+00:00)?", re.ASCII)
_TRUTHS = {"true": Number(1), "t": Number(1), "false": Number(0), "f": Number(0)}


def meaning(cell: Any) -> Any:
    """The canonical value of a cell, or None for an empty one."""
    if isinstance(cell, bool):
        return Number(int(cell))
    if isinstance(cell, list) or (isinstance(cell, dict) and not cell.keys() & {"json", "hex"}):
        return values.plain_document(cell)
    if isinstance(cell, dict) and not isinstance(cell.get("json", {}), dict | list):
        return meaning(cell["json"])
    if not isinstance(cell, str):
        return cell
    if _NUMBER.fullmatch(cell):
        return values.decimal(cell)
    if isinstance(cell, Number) and cell in values.NOT_FINITE:
        return meaning(values.decimal(cell))
    if _HEX.fullmatch(cell):
        return {"hex": cell[2:].lower()}
    if cell.startswith(("{", "[")):
        return values.loose_document(cell)
    return _TRUTHS.get(cell.lower()) or values.uuid(values.time(values.date(cell))) or None


def texts_like_numbers(batch: Items, columns: Set[str]) -> dict[str, str]:
    """For each of the columns that has one, a text in these rows that `meaning` makes a number."""
    found = {}
    for column in columns:
        pattern = b'[{,]%s:"(%s)"' % (re.escape(rows.encode(column)), _NUMBER.pattern.encode())
        if text := re.search(pattern, batch.data):
            found[column] = text[1].decode()
    return found


def rank(row: bytes, column: str) -> tuple[str, Decimal] | None:
    """The kind of a row's cell, and a number that orders cells of that kind, if it has one."""
    try:
        cell = rows.parse(row)[column].strip()
    except (ValueError, LookupError, TypeError, AttributeError):
        return None
    if _NUMBER.fullmatch(cell):
        return "number", Decimal(cell)
    if time := _TIME.fullmatch(values.timestamp(cell)):
        return "zoned time" if time[7] else "local time", Decimal("".join(time.groups()[:6]))
    return None
