"""Finds the tables that hold a relation's rows: its partitions, or those beneath a view."""

from dataclasses import dataclass, field

from party_client.sources.tables.postgres.connection import PostgresConnection
from party_client.sources.tables.postgres.lineage import column_names, view_columns

_KIND = "SELECT relkind::text FROM pg_class WHERE oid = $1"
_DESCENDANTS = """
WITH RECURSIVE family (member) AS (
    SELECT $1::oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = member
)
SELECT member, (SELECT relkind::text FROM pg_class WHERE oid = member) FROM family
"""
_READ_BY_VIEW = """
SELECT DISTINCT refobjid FROM pg_rewrite JOIN pg_depend ON objid = pg_rewrite.oid
WHERE classid = 'pg_rewrite'::regclass AND refclassid = 'pg_class'::regclass
AND ev_class = $1 AND ev_type = '1' AND refobjid <> $1
"""
# PostgreSQL records no dependency on its own functions.
_CALLS = """
WITH RECURSIVE used (class, id) AS (
    SELECT 'pg_class'::regclass::oid, $1::oid UNION
    SELECT refclassid, refobjid FROM used
    JOIN pg_rewrite ON class = 'pg_class'::regclass AND ev_class = id AND ev_type = '1'
    JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = pg_rewrite.oid
)
SELECT 1 FROM used WHERE class = 'pg_proc'::regclass LIMIT 1
"""


@dataclass(frozen=True)
class BaseTable:
    """A table that a statement on some relation writes to, maybe through `views`.

    `members` has the `relkind` of the table, and of each partition or heir that is reached too.
    `shown` has the relation's name for each of the table's columns that it shows as it is.
    """

    oid: int
    members: dict[int, str]
    shown: dict[str, str]
    views: list[int] = field(default_factory=list)


def base_tables(db: PostgresConnection, oid: int, kind: str, names: list[str]) -> list[BaseTable]:
    """The base tables of a relation with these columns. A table is its own, without its heirs."""
    shown = {name: name for name in names}
    if kind in "pv":
        return _beneath(db, oid, shown, [])
    return [BaseTable(oid, {oid: kind}, shown)]


def calls_functions(db: PostgresConnection, view: int) -> bool:
    """Whether a view, or one beneath it, calls a function that may read any table."""
    return bool(db.fetch(_CALLS, view))


def _beneath(
    db: PostgresConnection, oid: int, shown: dict[str, str], views: list[int]
) -> list[BaseTable]:
    if db.fetch(_KIND, oid) != [("v",)]:
        return [BaseTable(oid, dict(db.fetch(_DESCENDANTS, oid)), shown, views)]
    if oid in views:
        return []
    own, origins = column_names(db, oid), view_columns(db, oid)
    # The columns of a UNION, for instance, have no origin.
    tables = {table for table, _ in origins.values()} or {
        table for (table,) in db.fetch(_READ_BY_VIEW, oid)
    }
    found = []
    for table in sorted(tables):
        theirs = column_names(db, table)
        passed = {
            theirs[origin]: shown[own[number]]
            for number, (its, origin) in origins.items()
            if its == table and origin in theirs and own.get(number) in shown
        }
        found += _beneath(db, table, passed, [*views, oid])
    return found
