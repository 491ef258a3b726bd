"""Writes a JSON document for MySQL, whose JSON parser gets the last digit of some numbers wrong."""

import math
import re
from decimal import Decimal
from typing import Any

from party_client.sources import rows
from party_client.sources.rows import Number
from party_client.sources.tables.mysql.connection import MySqlConnection

# Up to 15 digits with no exponent, the parser is exact.
_LONG_NUMBER = re.compile(r"[\d.]{16}|\d[eE]")
_DECIMAL = re.compile(r"-?(?=.{,66}$)\d+(\.\d{1,30})?")
_WHOLE = re.compile(r"-?\d{1,20}")


def json_literal(db: MySqlConnection, text: str) -> str:
    """The document as a string, or as an expression in which SQL's parser reads long numbers."""
    try:
        built = _LONG_NUMBER.search(text) and _built(db, rows.parse(text.encode()))
    except (ValueError, ArithmeticError):  # The server says what is wrong with it.
        built = None
    return f"CAST({built} AS JSON)" if built else db.literal(text)


def _built(db: MySqlConnection, value: Any) -> str | None:
    """An expression for a value, or None if its text would do."""
    if isinstance(value, Number):
        return _number(value)
    if not isinstance(value, dict | list):
        return None
    members = list(value.values()) if isinstance(value, dict) else value
    if not any(built := [_built(db, member) for member in members]):
        return None
    parts = [
        own or f"CAST({db.literal(rows.encode(member).decode())} AS JSON)"
        for own, member in zip(built, members, strict=True)
    ]
    if isinstance(value, list):
        return f"JSON_ARRAY({', '.join(parts)})"
    pairs = (f"{db.literal(name)}, {part}" for name, part in zip(value, parts, strict=True))
    return f"JSON_OBJECT({', '.join(pairs)})"


def _number(text: Number) -> str | None:
    if not _LONG_NUMBER.search(text) or (_WHOLE.fullmatch(text) and -(2**63) <= int(text) < 2**64):
        return None
    if math.isfinite(double := float(text)) and Decimal(repr(double)) == Decimal(text):
        return repr(double) + "e0" * ("e" not in repr(double))
    return text if _DECIMAL.fullmatch(text) else None
