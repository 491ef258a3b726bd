"""Checks that logical decoding would name every change, and says what to run if it would not."""

from collections.abc import Sequence

from party_client.sources.live import NoFeed
from party_client.sources.tables.layout import quoted
from party_client.sources.tables.postgres.catalog import PostgresCatalog
from party_client.sources.tables.postgres.connection import PostgresConnection
from setrelay.text import printable

_SERVER = """
SELECT current_setting('wal_level') = 'logical', rolsuper OR rolreplication OR EXISTS (
        SELECT FROM pg_roles WHERE rolname = 'rds_replication' AND pg_has_role(oid, 'MEMBER')),
    quote_ident(rolname), (SELECT count(*) FROM pg_replication_slots),
    current_setting('max_replication_slots')::int
FROM pg_roles WHERE rolname = current_user
"""
_PUBLICATION = """
SELECT pubinsert AND pubupdate AND pubdelete AND pubtruncate FROM pg_publication WHERE pubname = $1
"""
# Row filters and column lists came with PostgreSQL 15.
_PUBLISHED = """
SELECT format('%I.%I', schemaname, tablename)::regclass::oid,
    to_jsonb(published) ->> 'rowfilter' IS NULL AND coalesce(
        to_jsonb(published) -> 'attnames' @> to_jsonb($3::text[]), true)
FROM pg_publication_tables AS published WHERE pubname = $1
AND (schemaname, tablename) IN (SELECT nspname, relname FROM pg_class
    JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE pg_class.oid = ANY($2::oid[]))
"""
# Whether the old version of a changed row is logged with these columns.
_LEAVES = """
SELECT own.oid, own.oid::regclass::text, relkind = 'r' AND relpersistence = 'p',
    relreplident = 'f' OR $2::text[] <@ ARRAY (
        SELECT attname::text FROM pg_index
        JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY(indkey[0:indnkeyatts - 1])
        WHERE indrelid = own.oid AND indimmediate
        AND CASE relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END),
    ARRAY (SELECT relid::oid FROM pg_partition_ancestors(own.oid))
FROM pg_class AS own WHERE own.oid = ANY($1::oid[]) AND relkind <> 'p'
"""


def published_relations(
    db: PostgresConnection, place: str, tables: Sequence[PostgresCatalog], publication: str
) -> list[set[int]]:
    """For each table, the relations under which its changes may come. Raises NoFeed."""
    causes, cures = _server_faults(db)
    name, found = quoted(publication), db.fetch(_PUBLICATION, publication)
    relations, unpublished, filtered = [], [], []
    for table in tables:
        members = members_of(table)
        leaves = db.fetch(_LEAVES, members, table.layout.names)
        if table.has_row_security or not all(is_logged for _, _, is_logged, *_ in leaves):
            raise NoFeed(
                f"no log names every change of {table.source}, which is a view, a foreign or "
                "unlogged table, or has row-level security",
                "Give it a run of its own, so that the other tables need no scans.",
            )
        for _, sql, _, has_key, _ in leaves:
            if not has_key:
                causes.append(f"{sql} does not log the key of a changed row")
                cures.append(f"ALTER TABLE {sql} REPLICA IDENTITY FULL;")
        listed = dict(db.fetch(_PUBLISHED, publication, members, table.layout.names))
        if not all(listed.keys() & {oid, *ancestors} for oid, *_, ancestors in leaves):
            unpublished.append(table.own_rows)
        elif not all(listed.values()):
            filtered.append(table.own_rows)
        relations.append(set(members))
    if not found:
        causes.append(f"there is no publication {name}")
        cures.append(f"CREATE PUBLICATION {name} FOR TABLE {', '.join(unpublished)};")
    elif filtered or found != [(True,)]:
        # Another reader may depend on the filter.
        causes.append(f"the publication {name} leaves out some changes")
        everything = ", ".join(table.own_rows for table in tables)
        other = quoted(f"{publication}_all")
        cures.append(f"CREATE PUBLICATION {other} FOR TABLE {everything}; (and give --publication)")
    elif unpublished:
        causes.append(f"the publication {name} lacks some tables")
        cures.append(f"ALTER PUBLICATION {name} ADD TABLE {', '.join(unpublished)};")
    if causes:
        raise NoFeed(
            printable(f"cannot follow the changes of {place}: {'; '.join(causes)}"),
            printable(f"Run there: {' '.join(cures)}"),
        )
    return relations


def members_of(table: PostgresCatalog) -> list[int]:
    """The relations that hold the rows that are compared."""
    if table.kind != "p":
        return [table.oid]
    return [oid for base in table.bases for oid in base.members]


def _server_faults(db: PostgresConnection) -> tuple[list[str], list[str]]:
    [(is_logical, may_replicate, user, slots, most_slots)] = db.fetch(_SERVER)
    causes, cures = [], []
    if not is_logical:
        causes.append("wal_level is not logical")
        cures.append("ALTER SYSTEM SET wal_level = logical; (and restart the server)")
    if not may_replicate:
        causes.append("this user may not replicate")
        cures.append(f"ALTER ROLE {user} REPLICATION;")
    if slots >= most_slots:
        causes.append("no replication slot is free")
        cures.append(f"ALTER SYSTEM SET max_replication_slots = {slots + 5}; (and restart)")
    return causes, cures
