"""A PostgreSQL database's place in replication, from views that any user may read."""

import time
from collections.abc import Sequence
from dataclasses import replace

import psycopg

from party_client.sources.replication import Replication, log_name, slot_name
from party_client.sources.tables.postgres.catalog import PostgresCatalog
from party_client.sources.tables.postgres.connection import PostgresConnection
from party_client.sources.waiting import PATIENCE_SECONDS
from setrelay.errors import Refused
from setrelay.text import printable

_STANDBY = """
SELECT pg_is_in_recovery(), CASE WHEN pg_is_in_recovery() THEN pg_is_wal_replay_paused() END,
    (pg_last_wal_replay_lsn() - '0/0')::int8
"""
_PRIMARY = """
SELECT (pg_current_wal_insert_lsn() - '0/0')::int8, (pg_current_wal_lsn() - '0/0')::int8,
    ARRAY (SELECT slot_name::text FROM pg_replication_slots
        WHERE database = current_database() AND NOT temporary ORDER BY 1),
    EXISTS (SELECT FROM pg_subscription_rel)
"""
_MAY_LOCK = "SELECT has_table_privilege($1::text, 'UPDATE, DELETE')"
_WRITTEN = "SELECT (pg_current_wal_lsn() - '0/0')::int8"
_WRITER_DELAY = "SELECT setting::int FROM pg_settings WHERE name = 'wal_writer_delay'"
# A worker notes a message's position before it applies that message, and a keepalive's after all
# before it. Keepalives also move an idle or filtered stream on.
_SUBSCRIPTIONS = """
SELECT coalesce(subslotname, subname)::text, bool_and(subenabled AND pid IS NOT NULL),
    bool_and(srsubstate = 'r'), array_agg(member),
    max(greatest(latest_end_lsn - '0/0', received_lsn - '0/0' - 1))::int8
FROM unnest($1::oid[]) AS member
JOIN pg_subscription_rel
    ON srrelid = member OR srrelid IN (SELECT relid FROM pg_partition_ancestors(member))
JOIN pg_stat_subscription ON subid = srsubid AND relid IS NULL
JOIN pg_subscription USING (subname)
WHERE subdbid = (SELECT oid FROM pg_database WHERE datname = current_database()) GROUP BY 1
"""


class PostgresReplication:
    """Reads the positions of one connection's database."""

    def __init__(self, db: PostgresConnection) -> None:
        self._db = db
        self._awaited = 0

    def state(self, tables: Sequence[PostgresCatalog], as_fence: bool) -> Replication:
        try:
            with self._db.savepoint():
                return self._state(tables, as_fence)
        except (
            psycopg.ProgrammingError,
            psycopg.NotSupportedError,
            psycopg.errors.ObjectNotInPrerequisiteState,
        ):
            return Replication()  # Some services that speak this protocol have no such log.

    def _state(self, tables: Sequence[PostgresCatalog], as_fence: bool) -> Replication:
        db, log = self._db, log_name("wal", *self._db.physical_database)
        if db.is_standby:
            [(db.is_standby, is_paused, replayed)] = db.fetch(_STANDBY)
            if db.is_standby:
                return Replication(applies={log: replayed}, is_paused=is_paused, is_standby=True)
        [(inserted, written, slots, subscribes)] = db.fetch(_PRIMARY)
        if as_fence and written < inserted != self._awaited:
            written, self._awaited = self._await_writer(inserted), inserted
        writes = dict.fromkeys([log, *map(slot_name, slots)], min(inserted, written))
        return replace(self._subscriptions(tables) if subscribes else Replication(), writes=writes)

    def _await_writer(self, inserted: int) -> int:
        """Wait until the log is written that far, and return how far it is.

        An asynchronous commit is seen at once, and written within three of the writer's delays.
        What is still unwritten then is no commit, and replicas may not get it for a long time.
        """
        [(milliseconds,)] = self._db.fetch(_WRITER_DELAY)
        deadline, pause = time.monotonic() + 3.5 * milliseconds / 1000, 0.001
        while (
            written := self._db.fetch(_WRITTEN)[0][0]
        ) < inserted and time.monotonic() < deadline:
            time.sleep(pause := min(2 * pause, 0.02))
        return int(written)

    def _subscriptions(self, tables: Sequence[PostgresCatalog]) -> Replication:
        members = {
            oid
            for table in tables
            for base in table.bases
            for oid, kind in base.members.items()
            if kind != "p"
        }
        found = self._db.fetch(_SUBSCRIPTIONS, list(members))
        return Replication(
            applies={slot_name(slot): (at or 0) * is_ready for slot, _, is_ready, _, at in found},
            is_paused=not all(is_running for _, is_running, *_ in found),
            is_partial=bool(found and members.difference(*(row[3] for row in found))),
        )


def lock_out_writers(db: PostgresConnection, tables: Sequence[PostgresCatalog], must: bool) -> None:
    """Lock the tables that this user may, or all if it `must`.

    So as never to deadlock with an apply worker, it waits for one table at a time, holding none,
    and later waits are far below `deadlock_timeout`.
    """
    names = [table.sql for table in tables if table.kind in "rpv"]
    denied = [name for name in names if db.fetch(_MAY_LOCK, name) != [(True,)]]
    if denied and must:
        [(user,)] = db.fetch("SELECT quote_ident(current_user)")
        grant = printable(f"GRANT UPDATE, DELETE ON {', '.join(denied)} TO {user};")
        raise Refused(
            f"this user cannot keep replication waiting while it repairs {tables[0].source}",
            f"Nothing was written. Run there: {grant}",
        )
    names = [name for name in names if name not in denied]
    deadline, taken = time.monotonic() + PATIENCE_SECONDS, ""
    while True:
        try:
            with db.savepoint():
                for place, taken in enumerate(names):
                    db.execute(f"LOCK {taken} IN SHARE ROW EXCLUSIVE MODE{' NOWAIT' * bool(place)}")
            break
        except psycopg.errors.LockNotAvailable:
            if time.monotonic() > deadline:
                raise
            names.sort(key=taken.__ne__)
    db.execute("SET LOCAL lock_timeout = '50ms'")
    db.gives_way = True
