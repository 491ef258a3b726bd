"""The settings under which one statement writes, where they differ from the session's.

The session is in UTC and strict. But a write runs in the server's own time zone, so that
generated columns, defaults and triggers give what they give the application.
"""

import re
from collections.abc import Iterable, Set
from datetime import datetime, timedelta
from typing import NamedTuple

from party_client.sources.tables.mysql.connection import LENIENT_MODE, MySqlConnection
from party_client.sources.tables.mysql.field import Field
from party_client.sources.tables.statements import Cell

SETTINGS_DEPEND_ON = ("timestamp", "enum", "float")  # the types whose values `settings` looks at
_INSTANT = re.compile(r"([12]\d{3}-\d\d-\d\d \d\d:\d\d:\d\d)(\.\d+)?(?:\+00:00)?")
_EPOCH = datetime(1970, 1, 1)


class WriteSettings(NamedTuple):
    """One statement's time zone, if it is not UTC, and whether it leaves strict mode."""

    zone: str | None = None
    is_lenient: bool = False

    def applied(self, db: MySqlConnection, statement: str) -> str:
        settings = [f"time_zone = {db.literal(self.zone)}"] if self.zone else []
        settings += [f"sql_mode = '{LENIENT_MODE}'"] if self.is_lenient else []
        if not settings:
            return statement
        if db.is_mariadb:
            return f"SET STATEMENT {', '.join(settings)} FOR {statement}"
        verb, _, rest = statement.partition(" ")
        return f"{verb} /*+ {' '.join(f'SET_VAR({each})' for each in settings)} */ {rest}"


class ValueWriter:
    """Chooses the settings for one table's writes, and spells values to suit any time zone.

    `inputs` are the columns from which others are generated.
    """

    def __init__(self, db: MySqlConnection, inputs: Set[str]) -> None:
        self._db, self._zone = db, db.server.time_zone
        self._has_clock_changes = self._zone is not None and self._zone[0] not in "+-"
        self.inputs = inputs
        self._offsets: dict[datetime, int] = {}

    def literal(self, field: Field, cell: Cell) -> str:
        literal = field.literal(self._db, cell)
        if self._zone and field.type == "timestamp" and (at := _instant(cell)):
            # MariaDB takes no offset in a literal.
            if not self._db.is_mariadb and self._has_clock_changes and self._is_ambiguous(at):
                return self._db.literal(str(cell).removesuffix("+00:00") + "+00:00")
            return f"CONVERT_TZ({literal}, '+00:00', @@session.time_zone)"
        return literal

    def near(self, field: Field, cell: Cell) -> str:
        """A comparison that an index can serve, and that a TIMESTAMP meets in any time zone."""
        if self._has_clock_changes and (at := _instant(cell)) and self._is_ambiguous(at):
            first, last = (self.literal(field, str(at + timedelta(hours=h))) for h in (-3, 3))
            return f"BETWEEN {first} AND {last}"
        return f"= {self.literal(field, cell)}"

    def settings(
        self, cells: Iterable[tuple[Field, Cell]], are_copied: bool = False
    ) -> WriteSettings:
        """The settings for writing these values, as literals or by copying a stored row."""
        is_lenient, instants = False, dict[datetime, bool]()
        for field, cell in cells:
            is_lenient |= field.fails_strict_mode(cell)
            if self._has_clock_changes and field.type == "timestamp" and (at := _instant(cell)):
                instants[at] = instants.get(at) or field.name in self.inputs
        if not ((are_copied or self._db.is_mariadb) and any(map(self._is_ambiguous, instants))):
            return WriteSettings(self._zone, is_lenient)
        # In an hour that the clocks repeat, only a fixed offset can say which instant is meant.
        # A generated column needs the offset of its input, and now() needs today's.
        minutes = self._offset(next(filter(instants.get, instants), self._db.server.now))
        zone = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
        return WriteSettings(zone, is_lenient)

    def _is_ambiguous(self, instant: datetime) -> bool:
        day = datetime(instant.year, instant.month, instant.day)
        if self._offset(day - timedelta(1)) == self._offset(day + timedelta(2)):
            return False
        local = instant + timedelta(minutes=self._offset(instant))
        query = "SELECT CONVERT_TZ(%s, @@global.time_zone, '+00:00')"
        return self._db.fetch(query, str(local)) != [(str(instant),)]

    def _offset(self, instant: datetime) -> int:
        if instant not in self._offsets:
            query = "SELECT TIMESTAMPDIFF(MINUTE, %s, CONVERT_TZ(%s, '+00:00', @@global.time_zone))"
            [(self._offsets[instant],)] = self._db.fetch(query, str(instant), str(instant))
        return self._offsets[instant]


def unix_time(cell: Cell) -> str | None:
    """What UNIX_TIMESTAMP gives for a TIMESTAMP's value, unless that is the zero date."""
    if not (instant := _instant(cell)):
        return None
    fraction = str(cell).removesuffix("+00:00")[len(str(instant)) :]
    return f"{(instant - _EPOCH) // timedelta(seconds=1)}{fraction}"


def from_unix_time(seconds: int) -> str:
    return str(_EPOCH + timedelta(seconds=seconds))


def _instant(cell: Cell) -> datetime | None:
    """A TIMESTAMP's value in UTC, to the second."""
    try:
        match = _INSTANT.fullmatch(cell) if isinstance(cell, str) else None
        return datetime.fromisoformat(match[1]) if match else None
    except ValueError:
        return None
