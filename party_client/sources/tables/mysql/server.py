"""What a MySQL or MariaDB server says about itself."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

from party_client.sources.tables.engine import Identity

# The end of a UUID() has the machine's address, and a number that each server draws at its start.
# So it tells a clone from its original, which @@server_uuid and @@server_id do not.
QUERY = """
SELECT @@hostname, @@port, @@datadir, @@socket, CONCAT(@@global.server_id, ' ', RIGHT(UUID(), 17)),
    @@lower_case_table_names, @@global.time_zone, @@system_time_zone, UTC_TIMESTAMP(),
    @@max_allowed_packet
"""


@dataclass(frozen=True)
class Server:
    """One running server. Its `time_zone` is None for UTC, and `now` is in UTC."""

    host: str
    port: int
    folder: str
    socket: str | None
    instance: str
    folds_names: bool
    time_zone: str | None
    now: datetime
    longest_packet: int

    @classmethod
    def of(cls, row: Any) -> Self:
        host, port, folder, socket, instance, folds, zone, system_zone, now, packet = row
        is_utc = (system_zone if zone == "SYSTEM" else zone) in ("UTC", "+00:00")
        zone, now = None if is_utc else zone, datetime.fromisoformat(now)
        return cls(host, port, folder, socket, instance, bool(folds), zone, now, packet)

    def folded(self, name: str) -> str:
        """A database's or table's name, in the form in which the server compares it."""
        return name.lower() if self.folds_names else name

    def identity(self, table_sql: str) -> Identity:
        place = f"mysql {self.host} {self.port} {self.folder}"
        return Identity(f"{place} {table_sql}", f"{place} {self.instance} {self.folded(table_sql)}")
