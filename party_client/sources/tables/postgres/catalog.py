"""What PostgreSQL's catalog says about a table."""

from collections.abc import Collection, Mapping, Set
from itertools import groupby

from party_client.sources.rows import values
from party_client.sources.rows.selection import Selection
from party_client.sources.tables import spelling
from party_client.sources.tables.engine import ForeignKey, Identity, Verb
from party_client.sources.tables.layout import Column, Layout, quoted
from party_client.sources.tables.postgres.connection import PostgresConnection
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
_FOREIGN_KEYS = """
SELECT link.oid, other.oid, other.oid::regclass::text, relkind = 'p', parent.attname, child.attname
FROM pg_constraint AS link, unnest(confkey, conkey) AS pair (theirs, ours), pg_class AS other,
    pg_attribute AS parent, pg_attribute AS child
WHERE contype = 'f' AND (parent.attrelid, parent.attnum) = (confrelid, theirs)
AND (child.attrelid, child.attnum) = (conrelid, ours) AND {}
"""
_FROM_THIS_TABLE = "conrelid = $1 AND other.oid = confrelid ORDER BY 1"
_TO_THIS_TABLE = """
confrelid = $1 AND other.oid = conrelid AND NOT (relispartition AND conparentid <> 0) ORDER BY 3, 1
"""


class PostgresCatalog:
    """The definition of one PostgreSQL table. `sql` is its quoted name.

    `fetched` and `types` are SQL for each of the layout's columns. `as_text` are the columns whose
    types are known only by their text. `inheritors` are its child tables, other than partitions.
    """

    def __init__(
        self, db: PostgresConnection, source: str, table: str, selection: Selection
    ) -> None:
        self.db, self.source = db, source
        found = (row for name in _candidate_names(table) for row in db.fetch(_TABLE, name))
        if (row := next(found, None)) is None:
            raise InputError(f"there is no table {source}", "Check --table: TABLE or SCHEMA.TABLE.")
        self.oid, self.sql, self.inheritors, self.refers_to_itself = row
        columns, self.fetched, self.types, self.as_text = [], list[str](), list[str](), list[str]()
        for name, kind, type_, fills_itself in sorted(map(tuple, db.fetch(_COLUMNS, self.oid))):
            if not selection.reads(name):
                continue
            if kind not in _TYPES:
                self.as_text.append(name)
            cast, read = _TYPES.get(kind, _AS_TEXT)
            columns.append(Column(name, read, _SPELLINGS.get(kind), fills_itself))
            # A cast would add /32 to a host's address.
            value = f"abbrev({quoted(name)})" if kind == "inet" else quoted(name)
            self.fetched.append(f"{value}::{cast}")
            self.types.append(type_)
        self.layout = Layout(source, columns, [name for (name,) in db.fetch(_KEY, self.oid)])

    def identity(self) -> Identity:
        return _identity(self.db, self.oid)

    def estimated_rows(self) -> int:
        query = "SELECT reltuples::int8 FROM pg_class WHERE oid = $1"
        return int(self.db.fetch(query, self.oid)[0][0])

    def generated_columns(self) -> Mapping[str, Set[str]]:
        return {}

    def hidden_columns(self) -> list[str]:
        return []

    def triggers(self, verbs: Collection[Verb] = ("insert", "update")) -> list[str]:
        query = "SELECT tgname FROM pg_trigger WHERE tgrelid = $1 AND NOT tgisinternal"
        bits = sum({"insert": 4, "delete": 8, "update": 16}[verb] for verb in verbs)
        return [name for (name,) in self.db.fetch(f"{query} AND tgtype & {bits} > 0", self.oid)]

    def check_insertable(self) -> None:
        names = self.layout.names
        [(read_only, updatable, denied)] = self.db.fetch(_INSERTABLE, self.oid, names)
        if read_only:
            raise InputError(
                f"cannot add to {self.source}: the session is read-only",
                "Connect to a primary, with default_transaction_read_only off, or use --output.",
            )
        if not updatable:
            raise InputError(
                f"cannot insert into {self.source}: it is not a table or an updatable view",
                "Sync the view's base tables, or use --output.",
            )
        if denied:
            which = "it" if denied == names else f"the columns {printable(listing(denied))}"
            raise InputError(
                f"this user cannot insert into {self.source}",
                f"Grant INSERT on {which}, or use --output.",
            )

    def references(self) -> list[ForeignKey]:
        return self._foreign_keys(_FROM_THIS_TABLE)

    def referrers(self, everywhere: bool = False) -> list[ForeignKey]:
        return self._foreign_keys(_TO_THIS_TABLE)

    def _foreign_keys(self, condition: str) -> list[ForeignKey]:
        found, keys = self.db.fetch(_FOREIGN_KEYS.format(condition), self.oid), []
        for (_, oid, name, is_partitioned), rows in groupby(found, lambda row: row[:4]):
            # A foreign key holds for a table's partitions, but not for tables that inherit from it.
            sql = name if is_partitioned else f"ONLY {name}"
            keys.append(ForeignKey(name, _identity(self.db, oid), sql, dict(r[4:] for r in rows)))
        return keys


def table_names(db: PostgresConnection) -> list[str]:
    """The tables on the search path, other than partitions and those of extensions."""
    return [name for (name,) in db.fetch(_VISIBLE)]


def _identity(db: PostgresConnection, oid: int) -> Identity:
    [(may_ask, port, started, database)] = db.fetch(_SERVER)
    query = "SELECT system_identifier FROM pg_control_system()"
    cluster = db.fetch(query)[0][0] if may_ask else 0
    return Identity(
        *(f"postgresql {server} {port} {database} {oid}" for server in (cluster, started))
    )


def _candidate_names(table: str) -> list[str]:
    """The name as it is written, and then as SQL would fold it."""
    return [
        ".".join(map(quoted, parts))
        for name in (table, table.lower())
        for parts in ([name], name.split(".", 1))
        if all(parts)
    ]
