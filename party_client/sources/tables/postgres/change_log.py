"""Reads PostgreSQL's changes from a temporary slot, which goes when its session does."""

import secrets
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain

from psycopg import errors

from party_client.sources.live import MAX_CHANGES, NoFeed
from party_client.sources.tables.layout import Record, quoted
from party_client.sources.tables.postgres.connection import PostgresConnection
from party_client.sources.tables.postgres.pgoutput import ChangedRow, Key, Wanted, changed_rows
from party_client.sources.tables.postgres.publication import published_relations
from party_client.sources.tables.postgres.table import PostgresTable
from party_client.sources.tables.server import LostTrack

# The server ends the session of a reader that has stopped for this long, and so drops its slot.
STALL_SECONDS = 60
# A new slot waits for the transactions that are running.
SLOT_SECONDS = 10
_NEW_SLOT = "SELECT FROM pg_create_logical_replication_slot($1, 'pgoutput', true)"
_MOST_BYTES = 256 << 20
# No timeout ends a session that is blocked in sending, so each reply must fit a socket's buffer.
_PIECE_BYTES = 48 << 10
_KEY_BYTES = 16 << 10
_CHANGES = f"""
DECLARE setrelay_changes NO SCROLL CURSOR FOR
WITH whole AS MATERIALIZED (
    SELECT string_agg(int4send(length(data)) || data, '' ORDER BY number)
            FILTER (WHERE through <= {_MOST_BYTES}) AS data,
        max(through) > {_MOST_BYTES} AS is_cut
    FROM (SELECT data, number, sum(length(data)) OVER (ORDER BY number) AS through
        FROM pg_logical_slot_get_binary_changes(
            $1, NULL, NULL, 'proto_version', '1', 'publication_names', $2
        ) WITH ORDINALITY AS messages (lsn, xid, data, number)) AS messages
)
SELECT CASE WHEN NOT is_cut THEN substring(data FROM start FOR {_PIECE_BYTES}) END
FROM whole, generate_series(1, coalesce(length(data), is_cut::int), {_PIECE_BYTES}) AS start
"""
# Any DDL writes a new version of one of these rows.
_DEFINITIONS = """
WITH family (member) AS (SELECT unnest($1::oid[])
    UNION SELECT inhrelid FROM pg_inherits WHERE inhparent = ANY($1::oid[]))
SELECT md5(string_agg(version, ' ' ORDER BY version)) FROM (
    SELECT concat(oid, xmin) FROM pg_class WHERE oid = ANY(ARRAY (TABLE family))
    UNION ALL SELECT concat(attrelid, attnum, xmin) FROM pg_attribute
        WHERE attrelid = ANY(ARRAY (TABLE family)) AND attnum > 0
    UNION ALL SELECT concat(indexrelid, xmin) FROM pg_index
        WHERE indrelid = ANY(ARRAY (TABLE family)) AND (indisprimary OR indisreplident)
    UNION ALL SELECT concat(name, to_regclass(name)::oid) FROM unnest($2::text[]) AS name
    UNION ALL SELECT concat(oid, xmin) FROM pg_enum
    UNION ALL SELECT concat(oid, xmin) FROM pg_publication WHERE pubname = $3
    UNION ALL SELECT concat(oid, xmin) FROM pg_publication_rel
        WHERE prrelid = ANY(ARRAY (TABLE family))
    UNION ALL SELECT concat(objid) FROM pg_depend WHERE refclassid = 'pg_publication'::regclass
        AND refobjid = (SELECT oid FROM pg_publication WHERE pubname = $3)
    UNION ALL SELECT concat(oid, relname, relnamespace) FROM pg_class
        WHERE $4 AND oid >= 16384 AND relkind IN ('r', 'p', 'f', 'm') AND relpersistence <> 't'
) AS versions (version)
"""
_FLUSHED = "SELECT pg_current_wal_flush_lsn()::text"
_RUNNING = """
SELECT txid_snapshot_xmax(now), ARRAY (SELECT txid_snapshot_xip(now))
FROM txid_current_snapshot() AS now
"""
_TRANSACTIONS = 1 << 32


class PostgresChangeLog:
    """A `ChangeLog` through pgoutput. It raises NoFeed unless the publication has every change."""

    can_be_bypassed = False

    def __init__(
        self,
        db: PostgresConnection,
        place: str,
        tables: Mapping[str, PostgresTable],
        publication: str,
        is_all: bool,
    ) -> None:
        self._db, self._tables, self._publication = db, tables, publication
        catalogs = [table.catalog for table in tables.values()]
        self._slot, self._flushed = f"setrelay_{secrets.token_hex(8)}", ""
        self._unseen: list[ChangedRow] = []
        self._wanted: dict[int, Wanted] = {}
        relations = published_relations(db, place, catalogs, publication)
        for (name, table), oids in zip(tables.items(), relations, strict=True):
            self._wanted |= dict.fromkeys(oids, Wanted(name, table.layout.names))
        self._watched = list(self._wanted), [each.sql for each in catalogs], publication, is_all
        # From the snapshot in which the tables were checked.
        self._definitions = db.fetch(_DEFINITIONS, *self._watched)
        with db.briefly():
            limits = ["idle_in_transaction_session_timeout"]
            for limit in limits + ["idle_session_timeout"] * (db.version >= 14):
                db.fetch("SELECT set_config($1, $2, false)", limit, f"{STALL_SECONDS}s")
            db.execute(
                f"SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = '{SLOT_SECONDS}s'"
            )
            try:
                db.fetch(_NEW_SLOT, self._slot)
            except errors.QueryCanceled:
                raise NoFeed(
                    f"cannot follow {place} while its server has a long transaction open",
                    "It is tried again at each scan.",
                ) from None
        db.keep_plans()
        self._rest()

    def read(self) -> Mapping[str, Sequence[Record]]:
        db, keys = self._db, defaultdict[str, set[Key]](set)
        with db.briefly():
            # Each decoding is written to the server's log, so an idle server is spared it.
            if self._flushed != (flushed := db.fetch(_FLUSHED)[0][0]):
                self._flushed = flushed
                self._unseen += changed_rows(self._messages(), self._wanted)
                if len(self._unseen) > MAX_CHANGES:
                    raise LostTrack
            if db.fetch(_DEFINITIONS, *self._watched) != self._definitions:
                raise LostTrack
            for _, table, key in self._visible():
                keys[table].add(key)
            records = {name: self._records(name, list(own)) for name, own in keys.items()}
        self._rest()
        return records

    def _messages(self) -> bytes:
        self._db.fetch(_CHANGES, self._slot, quoted(self._publication))
        pieces = []
        while found := self._db.fetch("FETCH 1 FROM setrelay_changes"):
            if (piece := found[0][0]) is None:
                raise LostTrack
            pieces.append(piece)
        return b"".join(pieces)

    def _visible(self) -> list[ChangedRow]:
        """A commit is in the log before others see it: long before, if it awaits a standby."""
        if not (changed := self._unseen):
            return []
        [(first_unseen, running)] = self._db.fetch(_RUNNING)
        hidden = {each % _TRANSACTIONS for each in running} | {
            each
            for each in {row[0] for row in changed}
            if (each - first_unseen) % _TRANSACTIONS < _TRANSACTIONS // 2
        }
        self._unseen = [row for row in changed if row[0] in hidden]
        return [row for row in changed if row[0] not in hidden]

    def _records(self, name: str, keys: Sequence[Key]) -> list[Record]:
        table, longest = self._tables[name], max(map(len, filter(None, chain(*keys))), default=0)
        step = max(1, _KEY_BYTES // ((longest + 12) * len(keys[0])))
        parts = (table.parsed(keys[first : first + step]) for first in range(0, len(keys), step))
        return list(chain.from_iterable(parts))

    def _rest(self) -> None:
        """Before PostgreSQL 14, only a session in a transaction can time out. It holds nothing."""
        if self._db.version < 14:
            self._db.execute("BEGIN")
