"""Locks a run's tables before the snapshot that they are read from.

TRUNCATE and the commands that rewrite a table give it a new file, which looks empty to an older
snapshot. A lock keeps them out, but a query takes its snapshot before its locks.
"""

import contextlib
from collections.abc import Sequence

from psycopg import errors

from party_client.sources.tables.postgres.catalog import PostgresCatalog, redefined
from party_client.sources.tables.postgres.connection import PostgresConnection
from party_client.sources.waiting import Busy
from setrelay.text import listing, printable

_DEFINITIONS = """
SELECT oid, concat_ws(' ', relnamespace, relname, relkind, relrowsecurity, relforcerowsecurity,
    ARRAY (SELECT (attname, atttypid, attgenerated) FROM pg_attribute
        WHERE attrelid = own.oid AND attnum > 0 ORDER BY attnum),
    (SELECT conkey FROM pg_constraint WHERE conrelid = own.oid AND contype = 'p'),
    ARRAY (SELECT inhrelid FROM pg_inherits
        WHERE inhparent = own.oid AND relkind <> 'p' ORDER BY 1),
    (SELECT xmin FROM pg_rewrite WHERE ev_class = own.oid AND ev_type = '1'))
FROM pg_class AS own WHERE oid = ANY($1::oid[])
"""
# In both, the functions see the present, and the catalog's tables are as of the snapshot.
_RENAMED = """
SELECT wanted FROM unnest($1::oid[], $2::text[]) AS named (wanted, name)
WHERE to_regclass(name)::oid IS DISTINCT FROM wanted
"""
_REWRITTEN = """
SELECT relation::regclass::text FROM pg_locks LEFT JOIN pg_class ON pg_class.oid = relation
WHERE pid = pg_backend_pid() AND relation >= 16384
AND CASE WHEN relfilenode IS DISTINCT FROM coalesce(pg_relation_filenode(relation), 0)
    OR NOT relispartition AND pg_partition_root(relation) <> relation
THEN (pg_identify_object('pg_class'::regclass, relation, 0)).type IN ('table', 'materialized view')
END
"""


def lock_and_snapshot(db: PostgresConnection, tables: Sequence[PostgresCatalog]) -> None:
    """Begin the transaction anew, with the locks first. Raises Busy if a table has changed."""
    oids = [table.oid for table in tables]
    before = dict(db.fetch(_DEFINITIONS, oids))
    try:
        with db.restarting():
            locked = _lock(db, [table for table in tables if table.kind in "rpv"])
        # LOCK passes over materialized views, and needs more than a grant on columns.
        others = [table for table in tables if table not in locked or table.kind == "v"]
        for table in others:
            db.execute(f"SELECT FROM {table.sql} LIMIT 0")
    except (errors.UndefinedTable, errors.InvalidSchemaName, errors.WrongObjectType):
        raise redefined(listing([table.source for table in tables])) from None
    after = dict(db.fetch(_DEFINITIONS, oids))
    renamed = {oid for (oid,) in db.fetch(_RENAMED, oids, [table.sql for table in tables])}
    for table in tables:
        if table.oid in renamed or before.get(table.oid) != after.get(table.oid):
            raise redefined(table.source)
    if others:
        refuse_rewritten(db, others[0].source)


def refuse_rewritten(db: PostgresConnection, source: str) -> None:
    """Raise Busy if a table was rewritten or attached between the snapshot and our lock on it."""
    if names := [name for (name,) in db.fetch(_REWRITTEN)]:
        raise Busy(
            f"another session replaced {printable(listing(names))} while {source} was read",
            "Run again when it has finished.",
        )


def _lock(db: PostgresConnection, tables: Sequence[PostgresCatalog]) -> list[PostgresCatalog]:
    """Lock those that this user may, with their partitions, heirs and base tables."""
    with contextlib.suppress(errors.InsufficientPrivilege):
        if tables:
            with db.savepoint():
                db.execute(f"LOCK {', '.join(table.sql for table in tables)} IN ACCESS SHARE MODE")
        return list(tables)
    return [each for table in tables for each in _lock(db, [table])] if len(tables) > 1 else []
