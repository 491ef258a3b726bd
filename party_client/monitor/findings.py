"""What a monitor's check found, and its fields for scripts."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from typing import Literal

from party_client.sources import rows
from party_client.sources.rows import tag

State = Literal["equal", "drifted", "inconclusive"]
STATES: tuple[State, ...] = ("equal", "drifted", "inconclusive")
MAX_LISTED = 1000

# For each key, the parties on which it is wrong, or among which it is unsettled.
Keys = Mapping[bytes, Sequence[str]]


@dataclass(frozen=True)
class Findings:
    """`unknown` has a reason for each thing that was not checked."""

    drifted: Keys = field(default_factory=dict)
    unsettled: Keys = field(default_factory=dict)
    behind: Sequence[str] = ()
    unknown: Sequence[str] = ()

    @property
    def state(self) -> State:
        if self.drifted:
            return "drifted"
        return "inconclusive" if self.unsettled or self.behind or self.unknown else "equal"


@dataclass(frozen=True)
class Check:
    """The findings `at` some time. `table` is that of all keys, if they have no tags."""

    at: float
    findings: Findings
    rows_read: int
    table: str | None
    has_rows: bool

    def json(self) -> str:
        found = self.findings
        fields = {
            "at": datetime.fromtimestamp(self.at, UTC).isoformat(timespec="milliseconds"),
            "state": found.state,
            "drifted": self._listed(found.drifted),
            "unsettled": self._listed(found.unsettled),
            "behind": list(found.behind),
            "rows_read": self.rows_read,
            "unknown": list(found.unknown),
            "not_listed": sum(
                max(0, len(k) - MAX_LISTED) for k in (found.drifted, found.unsettled)
            ),
        }
        # This keeps a key's numbers as they are, and the fields in their order.
        members = (f'"{name}":{rows.encode([own])[1:-1].decode()}' for name, own in fields.items())
        return f"{{{','.join(members)}}}"

    def table_of(self, key: bytes) -> str | None:
        return self.table if self.table is not None or not self.has_rows else tag.table_of(key)

    def _listed(self, keys: Keys) -> list[dict[str, object]]:
        return [
            {"table": self.table_of(key), "key": self._columns(key), "parties": list(keys[key])}
            for key in islice(keys, MAX_LISTED)
        ]

    def _columns(self, key: bytes) -> object:
        with contextlib.suppress(ValueError):
            if self.has_rows and isinstance(
                row := rows.parse(tag.untagged(key), strict=True), dict
            ):
                rows.encode([[[row]]])
                return row
        return {"item": key.decode(errors="backslashreplace")}
