"""Lists a database's tables, and finds the table that a name means."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from party_client.sources.tables.engine import TableEntry
from party_client.sources.tables.layout import quoted
from party_client.sources.tables.postgres.connection import PostgresConnection
from setrelay.errors import InputError
from setrelay.text import listing, printable

_PART = r'"(?:[^"]|"")+"|[^."]+'
_SQL_NAME = re.compile(rf"(?:({_PART})\.)?({_PART})")
_USER_SCHEMA = "nspname !~ '^(pg_|information_schema$)'"
# Unlike to_regclass, this sees the transaction's snapshot, and needs no right to the schema.
_NAMED = """
SELECT own.oid, nspname, relname, relkind IN ('r', 'p', 'v', 'm', 'f')
FROM pg_class AS own JOIN pg_namespace AS schema ON schema.oid = relnamespace
WHERE relname = $2::text::name
AND coalesce(nspname = $1::text::name, nspname = ANY(current_schemas(true)))
ORDER BY array_position(current_schemas(true), nspname)
"""
_SCHEMAS = f"SELECT nspname FROM pg_namespace WHERE {_USER_SCHEMA} ORDER BY 1"
_RELATIONS = f"""
SELECT own.oid, nspname, relname, relkind::text,
    (SELECT inhparent FROM pg_inherits WHERE inhrelid = own.oid AND relispartition),
    (SELECT extname FROM pg_depend JOIN pg_extension ON pg_extension.oid = refobjid
        WHERE classid = 'pg_class'::regclass AND objid = own.oid AND deptype = 'e'),
    has_schema_privilege(schema.oid, 'USAGE') AND has_any_column_privilege(own.oid, 'SELECT'),
    nspname = ANY(current_schemas(false)),
    NOT EXISTS (SELECT FROM pg_class AS other JOIN pg_namespace AS its ON its.oid = relnamespace
        WHERE other.relname = own.relname AND array_position(current_schemas(true), its.nspname)
            < array_position(current_schemas(true), schema.nspname))
FROM pg_class AS own JOIN pg_namespace AS schema ON schema.oid = relnamespace
WHERE relkind IN ('r', 'p', 'm', 'f') AND {_USER_SCHEMA} ORDER BY 2, 3
"""
_LARGE_OBJECTS = TableEntry(
    "pg_catalog.pg_largeobject",
    "it holds large objects. To compare them, name a view that calls lo_get with --table",
)


class Found(NamedTuple):
    """The table that a name means, and those of the same name that it hides on the search path."""

    oid: int
    hidden: dict[int, str]


class _Relation(NamedTuple):
    """Something that holds rows. `parent` is the table that it is a partition of."""

    oid: int
    schema: str
    name: str
    kind: str
    parent: int | None
    extension: str | None
    is_readable: bool
    is_on_path: bool
    is_first_on_path: bool


def find_table(db: PostgresConnection, table: str, source: str) -> Found:
    """Look the name up as it is written, and then as SQL would fold it."""
    for folds in (False, True):
        if len(meanings := _meanings(db, table, folds)) > 1:
            raise InputError(
                f"{source} could mean several tables: {printable(listing(sorted(meanings)))}",
                "Give --table one of these names, with its double quotes.",
            )
        if meanings:
            return meanings.popitem()[1]
    raise InputError(f"there is no table {source}", "Check --table: TABLE or SCHEMA.TABLE.")


def list_tables(db: PostgresConnection, schemas: Sequence[str], place: str) -> list[TableEntry]:
    """What `Session.tables` returns. The partitions of a compared table are part of it."""
    chosen = {_schema_named(db, schema, place) for schema in schemas}
    relations = [_Relation(*row) for row in db.fetch(_RELATIONS)]
    partitions = defaultdict(list)
    for relation in relations:
        partitions[relation.parent].append(relation)

    def tree(relation: _Relation) -> Iterator[tuple[str, str]]:
        yield relation.name, f"{relation.schema}.{relation.name}"
        for partition in partitions[relation.oid]:
            yield from tree(partition)

    def entries(parent: int | None) -> Iterator[TableEntry]:
        for relation in partitions[parent]:
            if not chosen or relation.schema in chosen:
                skipped = _why_skipped(relation, by_schema=bool(chosen))
                name = _name_of(db, relation, by_schema=bool(chosen))
                own, *beneath = tree(relation)
                parts = [] if skipped else [name for names in beneath for name in names]
                yield TableEntry(name, skipped, other_names=own, partitions=parts)
                if not skipped:
                    continue
            yield from entries(relation.oid)

    found = list(entries(None))
    if not chosen and db.fetch("SELECT 1 FROM pg_largeobject_metadata LIMIT 1"):
        found.append(_LARGE_OBJECTS)
    return found


def _why_skipped(relation: _Relation, *, by_schema: bool) -> str | None:
    reasons: list[tuple[object, str]] = [
        (
            not relation.is_readable,
            "this user may not read it. Grant SELECT, and USAGE on its schema",
        ),
        (relation.kind == "m", "it is a materialized view. Name it with --table"),
        (relation.kind == "f", "it is a foreign table. Name it with --table"),
        (relation.extension, "it belongs to an extension. Name it with --table"),
    ]
    if not by_schema:
        reasons += [
            (not relation.is_on_path, "its schema is not on the search path. Give --schema"),
            (not relation.is_first_on_path, "it is hidden on the search path. Give --schema"),
            (relation.parent, "it is a partition of a table that is not compared. Give --schema"),
        ]
    return next((reason for applies, reason in reasons if applies), None)


def _name_of(db: PostgresConnection, relation: _Relation, *, by_schema: bool) -> str:
    """A name that means this relation alone. It has quotes only where it needs them."""
    if relation.is_on_path and relation.is_first_on_path and not by_schema:
        parts, name = [relation.name], relation.name
    else:
        parts = [relation.schema, relation.name]
        name = ".".join(quoted(part) if re.search('[."]', part) else part for part in parts)
    is_unique = len(_readings(name, folds=False)) == 1 or len(_meanings(db, name, False)) == 1
    return name if is_unique else ".".join(map(quoted, parts))


def _schema_named(db: PostgresConnection, schema: str, place: str) -> str:
    known: list[str] = [name for (name,) in db.fetch(_SCHEMAS)]
    for name in (schema, schema.lower()):
        if name in known:
            return name
    raise InputError(
        f"there is no schema {printable(schema, 100)} in {printable(place)}",
        f"Check --schema. The schemas are {printable(listing(known))}.",
    )


def _meanings(db: PostgresConnection, table: str, folds: bool) -> dict[str, Found]:
    """The tables that a name can be read as, by their full names."""
    meanings = {}
    for schema, name in _readings(table, folds):
        found = db.fetch(_NAMED, schema, name)
        tables = {oid: (its, own) for oid, its, own, has_rows in found if has_rows}
        if found and (first := tables.pop(found[0][0], None)):
            hidden = {oid: ".".join(parts) for oid, parts in tables.items()}
            meanings[".".join(map(quoted, first))] = Found(found[0][0], hidden)
    return meanings


def _readings(table: str, folds: bool) -> set[tuple[str | None, str]]:
    """Each schema and name that the text can stand for: as a whole, at its first dot, or as SQL."""

    def plain(text: str) -> str:
        return text.lower() if folds else text

    def unquoted(part: str) -> str:
        return part[1:-1].replace('""', '"') if part.startswith('"') else plain(part)

    readings: set[tuple[str | None, str]] = {(None, plain(table))}
    schema, _, name = plain(table).partition(".")
    if schema and name:
        readings.add((schema, name))
    if match := _SQL_NAME.fullmatch(table):
        readings.add((match[1] and unquoted(match[1]), unquoted(match[2])))
    return readings
