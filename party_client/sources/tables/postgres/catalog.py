"""What PostgreSQL's catalog says about a table."""

from dataclasses import dataclass
from itertools import groupby
from typing import Self

from party_client.sources.rows import values
from party_client.sources.rows.selection import Selection
from party_client.sources.tables import spelling
from party_client.sources.tables.engine import Identity, Reference, Referrer
from party_client.sources.tables.layout import Column, Layout, quoted
from party_client.sources.tables.postgres.connection import Link
from setrelay.errors import InputError
from setrelay.text import listing, printable

# The type that a column is fetched as, and its reader. Text holds what Python's types cannot,
# such as infinite dates, and spells a float4 as it was written.
_TYPES: dict[str, tuple[str, values.Reader]] = {
    **dict.fromkeys(["int2", "int4", "int8"], ("int8", values.plain)),
    **dict.fromkeys(
        ["text", "varchar", "bpchar", "name", "citext", "enum", "uuid"], ("text", values.plain)
    ),
    **dict.fromkeys(["numeric", "float4"], ("text", values.decimal)),
    **dict.fromkeys(["timestamp", "timestamptz"], ("text", values.timestamp)),
    **dict.fromkeys(["time", "timetz"], ("text", values.time)),
    **dict.fromkeys(["json", "jsonb"], ("text", values.document)),
    "date": ("text", values.plain),
    "bool": ("int4", values.plain),
    "float8": ("float8", values.plain),
    "bytea": ("bytea", values.plain),
}
# Any other type is carried as the text that PostgreSQL writes for it.
_AS_TEXT = ("text", values.plain)
_SPELLINGS = {
    "numeric": spelling.text_as_it_is,
    "json": spelling.text_as_it_is,
    "jsonb": spelling.numbers_as_they_are,
}
_TABLE = """
SELECT oid, oid::regclass::text,
    ARRAY (SELECT inhrelid::regclass::text FROM pg_inherits
        WHERE inhparent = own.oid AND own.relkind <> 'p' ORDER BY 1),
    EXISTS (SELECT FROM pg_constraint WHERE conrelid = own.oid AND confrelid = own.oid)
FROM pg_class AS own WHERE oid = to_regclass($1) AND relkind IN ('r', 'p', 'v', 'm', 'f')
"""
# The recursion finds the type beneath a domain.
_COLUMNS = """
WITH RECURSIVE typed (name, type, fills) AS (
    SELECT attname, atttypid, atthasdef OR attidentity <> '' FROM pg_attribute
    WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
    UNION ALL
    SELECT name, typbasetype, fills FROM typed JOIN pg_type ON oid = type WHERE typtype = 'd'
)
SELECT name, CASE typtype WHEN 'e' THEN 'enum' WHEN 'b' THEN typname END, format_type(oid, -1),
    fills
FROM typed JOIN pg_type ON oid = type WHERE typtype <> 'd'
"""
_VISIBLE = """
SELECT relname FROM pg_class AS own JOIN pg_namespace AS schema ON schema.oid = relnamespace
WHERE relkind IN ('r', 'p') AND NOT relispartition AND pg_table_is_visible(own.oid)
AND nspname = ANY(current_schemas(false))
AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = own.oid AND deptype = 'e')
"""
_KEY = """
SELECT attname FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY(conkey)
WHERE conrelid = $1 AND contype = 'p' ORDER BY array_position(conkey, attnum)
"""
_INSERTABLE = """
SELECT current_setting('transaction_read_only')::bool,
    pg_relation_is_updatable($1::oid, true) & 8 > 0,
    ARRAY (SELECT name FROM unnest($2::text[]) AS name
        WHERE NOT has_column_privilege($1::oid, name, 'INSERT'))
"""
_SERVER = """
SELECT has_function_privilege('pg_control_system()', 'EXECUTE'), current_setting('port'),
    extract(epoch FROM pg_postmaster_start_time())::text, oid
FROM pg_database WHERE datname = current_database()
"""
_REFERENCES = """
SELECT link.oid, confrelid, confrelid::regclass::text, parent.attname, child.attname
FROM pg_constraint AS link, unnest(confkey, conkey) AS pair (theirs, ours),
    pg_attribute AS parent, pg_attribute AS child
WHERE conrelid = $1 AND contype = 'f' AND (parent.attrelid, parent.attnum) = (confrelid, theirs)
AND (child.attrelid, child.attnum) = (conrelid, ours) ORDER BY 1
"""
_REFERRERS = """
SELECT link.oid, conrelid, conrelid::regclass::text, relkind = 'p', parent.attname, child.attname
FROM pg_constraint AS link, unnest(confkey, conkey) AS pair (theirs, ours), pg_class AS own,
    pg_attribute AS parent, pg_attribute AS child
WHERE confrelid = $1 AND contype = 'f' AND (parent.attrelid, parent.attnum) = (confrelid, theirs)
AND (child.attrelid, child.attnum) = (conrelid, ours) AND own.oid = conrelid
AND NOT (relispartition AND conparentid <> 0) ORDER BY 3, 1
"""


@dataclass(frozen=True)
class Relation:
    """`sql` is its quoted name. `fetched` and `types` are SQL for each of the layout's columns.

    `heirs` are the tables that inherit from it, which its partitions do not.
    `as_text` are the columns of types that are known only by their text.
    """

    oid: int
    sql: str
    heirs: list[str]
    refers_to_itself: bool
    layout: Layout
    fetched: list[str]
    types: list[str]
    as_text: list[str]

    @classmethod
    def find(cls, link: Link, source: str, table: str, selection: Selection) -> Self:
        found = (row for name in _spellings(table) for row in link.fetch(_TABLE, name))
        if (row := next(found, None)) is None:
            raise InputError(f"there is no table {source}", "Check --table: TABLE or SCHEMA.TABLE.")
        oid, sql, heirs, refers_to_itself = row
        columns, fetched, types, as_text = [], [], [], []
        for name, kind, type_, fills_itself in sorted(map(tuple, link.fetch(_COLUMNS, oid))):
            if not selection.reads(name):
                continue
            if kind not in _TYPES:
                as_text.append(name)
            cast, read = _TYPES.get(kind, _AS_TEXT)
            columns.append(Column(name, read, _SPELLINGS.get(kind), fills_itself))
            # A cast would add /32 to a host's address.
            value = f"abbrev({quoted(name)})" if kind == "inet" else quoted(name)
            fetched.append(f"{value}::{cast}")
            types.append(type_)
        layout = Layout(source, columns, [name for (name,) in link.fetch(_KEY, oid)])
        return cls(oid, sql, heirs, refers_to_itself, layout, fetched, types, as_text)


def visible_tables(link: Link) -> list[str]:
    """As `find` takes them. A partition's rows are its parent's, and an extension keeps its own."""
    return [name for (name,) in link.fetch(_VISIBLE)]


def triggers(link: Link, oid: int) -> list[str]:
    query = (
        "SELECT tgname FROM pg_trigger WHERE tgrelid = $1 AND NOT tgisinternal AND tgtype & 20 > 0"
    )
    return [name for (name,) in link.fetch(query, oid)]


def check_insertable(link: Link, relation: Relation, source: str) -> None:
    names = relation.layout.names
    [(read_only, updatable, denied)] = link.fetch(_INSERTABLE, relation.oid, names)
    if read_only:
        raise InputError(
            f"cannot add to {source}: the session is read-only",
            "Connect to a primary, with default_transaction_read_only off, or use --output.",
        )
    if not updatable:
        raise InputError(
            f"cannot insert into {source}: it is not a table or an updatable view",
            "Sync the tables beneath it, or use --output.",
        )
    if denied:
        which = "it" if denied == names else f"the columns {printable(listing(denied))}"
        raise InputError(
            f"this user cannot insert into {source}", f"Grant INSERT on {which}, or use --output."
        )


def identity(link: Link, oid: int) -> Identity:
    [(may_ask, port, started, database)] = link.fetch(_SERVER)
    query = "SELECT system_identifier FROM pg_control_system()"
    cluster = link.fetch(query)[0][0] if may_ask else 0
    return Identity(
        *(f"postgresql {server} {port} {database} {oid}" for server in (cluster, started))
    )


def references(link: Link, oid: int) -> list[Reference]:
    return [
        Reference(name, identity(link, parent), dict(row[3:] for row in group))
        for (_, parent, name), group in groupby(link.fetch(_REFERENCES, oid), lambda row: row[:3])
    ]


def referrers(link: Link, oid: int) -> list[Referrer]:
    """A foreign key holds for a table's partitions, and not for its heirs."""
    keys = groupby(link.fetch(_REFERRERS, oid), lambda row: row[:4])
    return [
        Referrer(
            name, identity(link, child), "ONLY " * (not is_split) + name, dict(r[4:] for r in rows)
        )
        for (_, child, name, is_split), rows in keys
    ]


def _spellings(table: str) -> list[str]:
    """The name as it is written, and then as SQL would fold it."""
    return [
        ".".join(map(quoted, parts))
        for name in (table, table.lower())
        for parts in ([name], name.split(".", 1))
        if all(parts)
    ]
