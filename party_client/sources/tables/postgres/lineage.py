"""Traces a column to the columns behind it: a view's base table, or a partition's parent."""

import re
from collections.abc import Iterator

from party_client.sources.tables.postgres.connection import PostgresConnection

Origin = tuple[int, int]

_COLUMNS = """
SELECT attname, attnum FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped
"""
_DEFINITION = "SELECT ev_action::text FROM pg_rewrite WHERE ev_class = $1 AND ev_type = '1'"
_PARENTS = """
SELECT inhparent, parent.attnum FROM pg_inherits
JOIN pg_attribute AS own ON own.attrelid = inhrelid
JOIN pg_attribute AS parent ON parent.attrelid = inhparent AND parent.attname = own.attname
WHERE inhrelid = $1 AND own.attnum = $2
AND (SELECT relispartition FROM pg_class WHERE oid = inhrelid)
"""
_TOKEN = re.compile(r"\\.|[{}]|:resno (\d+)|:resorigtbl (\d+) :resorigcol (\d+)", re.DOTALL)


def lineage(db: PostgresConnection, oid: int) -> dict[str, list[Origin]]:
    """For each column, the oid and the column's number in every relation that it is part of."""
    return {name: list(_chain(db, oid, number)) for name, number in db.fetch(_COLUMNS, oid)}


def column_names(db: PostgresConnection, oid: int) -> dict[int, str]:
    return {number: name for name, number in db.fetch(_COLUMNS, oid)}


def view_columns(db: PostgresConnection, oid: int) -> dict[int, Origin]:
    """The origin of each column that a view shows as it is, by the column's number."""
    trees = db.fetch(_DEFINITION, oid)
    return _targets(trees[0][0]) if trees else {}


def _chain(db: PostgresConnection, oid: int, number: int) -> Iterator[Origin]:
    yield oid, number
    if beneath := view_columns(db, oid).get(number):
        yield from _chain(db, *beneath)
    for above in db.fetch(_PARENTS, oid, number):
        yield from _chain(db, *above)


def _targets(tree: str) -> dict[int, Origin]:
    """No catalog maps a view's columns to its table's, but its parse tree does, at depth 2."""
    targets, depth, number = {}, 0, 0
    for token in _TOKEN.finditer(tree):
        depth += (token[0] == "{") - (token[0] == "}")
        if depth == 2 and token[1]:
            number = int(token[1])
        elif depth == 2 and int(token[2] or 0):
            targets[number] = int(token[2]), int(token[3])
    return targets
