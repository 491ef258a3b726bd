"""One spelling for each value, whichever engine holds it.

A reader turns what a driver gives into a value for `rows.encode`. What JSON has no type for
becomes an object with one member: `hex`, `number` or `json`.
"""

import math
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import MAX_EMAX, MAX_PREC, MIN_EMIN, Context, Decimal
from typing import Any

import numpy as np

from party_client.sources import rows
from party_client.sources.rows import Number

Reader = Callable[[Any], Any]
Bound = int | float | str | bytes | None

_EXACT = Context(prec=MAX_PREC, Emax=MAX_EMAX, Emin=MIN_EMIN)
_PLAIN_DIGITS = 30
NOT_FINITE = ("Infinity", "-Infinity", "NaN")
_CLOCK = r"(\d\d:\d\d)(:\d\d)?(?:(?<=:\d\d:\d\d)(\.\d+))? ?(?:(Z)|([+-]\d\d)(?::?([0-5]\d))?)?"
_TIME = re.compile(_CLOCK, re.ASCII)
_TIMESTAMP = re.compile(rf"(\d{{4}}-\d\d-\d\d)(?:[T ]{_CLOCK})?", re.ASCII)
# Most times need no change, and this is the quick way to tell.
_CANONICAL = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d*[1-9])?(?:\+00:00)?", re.ASCII)
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)


def plain(value: Bound) -> Any:
    if isinstance(value, float):
        text = repr(value)
        if math.isfinite(value) and value and "e" not in text:
            return Number(text.removesuffix(".0"))
        return decimal(text)
    return {"hex": value.hex()} if isinstance(value, bytes) else value


def decimal(text: str) -> Any:
    try:
        number = Decimal(text).normalize(_EXACT)
    except ArithmeticError:
        raise ValueError("a number is out of range") from None
    if not number.is_finite():
        return {"number": str(number)}
    form = "f" if abs(number.adjusted()) < _PLAIN_DIGITS else "e"
    return Number(format(number, form) if number else "0")


def single(value: float) -> Any:
    """A 32-bit float, as the shortest decimal that gives it: 0.1, not 0.10000000149011612."""
    return decimal(str(np.float32(value)))


def timestamp(value: Bound, default_zone: str = "") -> Any:
    """A zoned time moves to UTC. Whatever is not an ISO 8601 time stays as it is."""
    if not isinstance(value, str):
        return plain(value)
    if not default_zone and _CANONICAL.fullmatch(value):
        return value
    if not (match := _TIMESTAMP.fullmatch(value)):
        return value
    day, minute, second, fraction, utc, hours, minutes = match.groups("")
    text = f"{day} {minute or '00:00'}{second or ':00'}"
    try:
        moment = datetime.fromisoformat(text)
        if hours and (shift := int(hours) * 60 + int(hours[0] + (minutes or "0"))):
            text = str(moment - timedelta(minutes=shift))
    except (ValueError, OverflowError):
        return value
    return text + _trimmed(fraction) + ("+00:00" if utc or hours else default_zone)


def zoned_timestamp(value: Bound) -> Any:
    return timestamp(value, "+00:00")


def date(value: Bound) -> Any:
    if isinstance(value, str) and _TIMESTAMP.fullmatch(value):
        return timestamp(value).removesuffix(" 00:00:00")
    return plain(value)


def time(value: Bound) -> Any:
    """A time of day. It keeps its offset, which PostgreSQL compares too."""
    if not isinstance(value, str) or not (match := _TIME.fullmatch(value)):
        return plain(value)
    minute, second, fraction, utc, hours, minutes = match.groups("")
    zone = f"{hours or '+00'}:{minutes or '00'}" if utc or hours else ""
    return f"{minute}{second or ':00'}{_trimmed(fraction)}{zone}"


def duration(value: str) -> str:
    """MySQL's TIME, which is like `time` but may be negative or have three digits of hours."""
    whole, point, fraction = value.partition(".")
    return whole + _trimmed(point + fraction)


def uuid(value: Bound) -> Any:
    return value.lower() if isinstance(value, str) and _UUID.fullmatch(value) else plain(value)


def document(text: str) -> Any:
    parsed = rows.parse(text.encode(), strict=True)
    rows.encode(parsed)  # It refuses what nests too deeply to be walked.
    return plain_document(parsed)


def plain_document(parsed: Any) -> Any:
    return {"json": _with_plain_numbers(parsed)}


def loose_document(value: Bound) -> Any:
    """A JSON column of SQLite, which may hold anything, and stores a bare number as a number."""
    if isinstance(value, str):
        try:
            return document(value)
        except ValueError:
            return value
    if isinstance(value, int | float) and math.isfinite(value):
        return {"json": plain(value)}
    return plain(value)


def bindable(value: Any) -> str | bytes | None:
    """The reverse of a reader, or ValueError. Numbers stay `Number`, so that none is rounded."""
    match value:
        case None | str():
            return value
        case {"hex": str(digits)} if len(value) == 1:
            return bytes.fromhex(digits)
        case {"number": str(name)} if len(value) == 1 and name in NOT_FINITE:
            return Number(name)
        case {"json": content} if len(value) == 1:
            return rows.encode(content).decode()
    raise ValueError("it has a value of no known type")


def spellings(value: str) -> set[str]:
    """The usual ways to write this UUID, date or time. The list cannot be complete."""
    if _UUID.fullmatch(value):
        return {value, value.upper()}
    if not (match := _TIMESTAMP.fullmatch(value)):
        return {value}
    day, minute, second, fraction, _, hours, _ = match.groups("")
    fractions = {fraction, (fraction or ".").ljust(4, "0"), (fraction or ".").ljust(7, "0")}
    return {value} | {
        f"{day}{between}{minute or '00:00'}{second or ':00'}{digits}{zone}"
        for between in " T"
        for digits in fractions
        for zone in (("", "Z", "+00:00") if hours else ("",))
    }


def _trimmed(fraction: str) -> str:
    return fraction.rstrip("0").rstrip(".")


def _with_plain_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_plain_numbers(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_with_plain_numbers(each) for each in value]
    return decimal(value) if isinstance(value, Number) else value
