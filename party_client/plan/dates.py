"""The days that a cell may stand for. They only ever feed a hint."""

import re
import unicodedata
from dataclasses import dataclass

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*\.?"
_CLOCK = r"(?:[ T](?P<clock>[\d:.]{1,18})Z?)?"
_YEAR, _MARK = r"(?P<y>\d\d|\d{4})", r"(?P<mark>[-/.])"
_ORDERS = {
    order: re.compile(pattern + _CLOCK, re.ASCII | re.IGNORECASE)
    for order, pattern in {
        "y-m-d": rf"{_YEAR}{_MARK}(?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        "d-m-y": rf"(?P<d>\d\d?){_MARK}(?P<m>\d\d?)[-/.]{_YEAR}",
        "m-d-y": rf"(?P<m>\d\d?){_MARK}(?P<d>\d\d?)[-/.]{_YEAR}",
        "d month y": rf"(?P<d>\d\d?)(?P<mark>[ -]?){_MONTH}[ -]{_YEAR}",
        "month d y": rf"{_MONTH}(?P<mark>[ -])(?P<d>\d\d?),? {_YEAR}",
    }.items()
}
_MAY_BE_A_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d|\d{0,2}[ -]?[A-Za-z]{3,9}\.?[ -]\d")
_FIRST_SHORT_YEAR = 1969

# The year, the month and the day.
Day = tuple[int, int, int]


@dataclass(frozen=True)
class Date:
    """A cell read as a date. `days` has its day under each order and separator that fits."""

    days: dict[tuple[str, str], Day]
    clock: list[int]

    @property
    def numbers(self) -> list[int]:
        """The same under every convention."""
        year, month, day = next(iter(self.days.values()))
        return sorted([year % 100, month, day])

    def may_be(self, other: "Date") -> bool:
        """Two cells that fit one convention are taken to follow it."""
        if shared := self.days.keys() & other.days.keys():
            return any(self.days[each] == other.days[each] for each in shared)
        return not set(self.days.values()).isdisjoint(other.days.values())


def date_in(cell: str) -> Date | None:
    if not _MAY_BE_A_DATE.match(cell := unicodedata.normalize("NFKC", cell)):
        return None
    days, clock = {}, ""
    for order, pattern in _ORDERS.items():
        if (found := pattern.fullmatch(cell)) and (day := _day(found)):
            days[order, found["mark"]], clock = day, found["clock"] or ""
    times = [int(part or 0) for part in re.split("[:.]", clock)]
    return Date(days, [*times, 0, 0, 0][:4]) if days else None


def _day(found: re.Match[str]) -> Day | None:
    year, month = int(found["y"]), found["m"].lower()
    if len(found["y"]) == 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
    day = int(found["d"])
    return (year, number, day) if 1 <= number <= 12 and 1 <= day <= 31 else None
