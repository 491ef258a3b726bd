"""What PostgreSQL's catalog says about a table."""

import re
from collections.abc import Collection, Mapping, Set
from functools import cached_property
from typing import NamedTuple

from party_client.sources.rows import values
from party_client.sources.rows.selection import Selection
from party_client.sources.tables import spelling
from party_client.sources.tables.engine import ForeignKey, Identity, Verb
from party_client.sources.tables.layout import Column, Layout, quoted
from party_client.sources.tables.postgres.base_tables import BaseTable, base_tables
from party_client.sources.tables.postgres.connection import PostgresConnection
from party_client.sources.tables.postgres.foreign_keys import PostgresForeignKeys
from party_client.sources.tables.postgres.names import find_table
from party_client.sources.waiting import Busy
from setrelay.errors import InputError, Refused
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
_TEXT_TYPES = ("text", "varchar", "bpchar", "name", "citext")
# A table that was dropped since the snapshot is neither visible nor hidden.
_TABLE = """
SELECT oid::regclass::text, relkind::text, relrowsecurity,
    ARRAY (SELECT attname::text FROM pg_attribute
        WHERE attrelid = own.oid AND attgenerated <> '' AND NOT attisdropped ORDER BY 1)
FROM pg_class AS own WHERE oid = $1 AND pg_table_is_visible(oid) IS NOT NULL
"""
_HEIRS = """
SELECT inhrelid, inhrelid::regclass::text FROM pg_inherits WHERE inhparent = $1 ORDER BY 2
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
# `expression` is the parse tree of a generated column's.
_STORED = """
SELECT attrelid, attnum, attname, attidentity = 'a',
    (SELECT adbin::text FROM pg_attrdef
        WHERE (adrelid, adnum) = (attrelid, attnum) AND attgenerated <> '') AS expression,
    EXISTS (SELECT FROM pg_constraint WHERE confrelid = attrelid AND attnum = ANY(confkey))
FROM pg_attribute WHERE attrelid = ANY($1::oid[]) AND attnum > 0 AND NOT attisdropped
"""
_FIRES = """
IN ('A', CASE current_setting('session_replication_role') WHEN 'replica' THEN 'R' ELSE 'O' END)
"""
# Before PostgreSQL 15, a partition's copy of its table's trigger is called internal.
_TRIGGERS = f"""
SELECT tgname FROM pg_trigger WHERE tgrelid = ANY($1::oid[]) AND tgtype & $2::int > 0
AND (NOT tgisinternal OR tgconstraint = 0) AND tgenabled {_FIRES}
UNION SELECT rulename FROM pg_rewrite
WHERE ev_class = ANY($1::oid[]) AND ev_type::text = ANY($3::text[]) AND ev_enabled {_FIRES}
ORDER BY 1
"""
# Each verb's bit in a trigger's type, and its code in a rule's.
_EVENTS = {"insert": (4, "3"), "delete": (8, "4"), "update": (16, "2")}


class _StoredColumn(NamedTuple):
    """A column of a base table. A generated one is computed from its `sources`."""

    base: BaseTable
    name: str
    is_always_identity: bool
    sources: set[str] | None
    is_referred_to: bool


class PostgresCatalog:
    """The definition of one PostgreSQL table. `sql` is its quoted name.

    `fetched` and `types` are SQL for each of the layout's columns. `as_text` are the columns whose
    types are known only by their text. `kind` is its `relkind`, and `own_rows` is how a statement
    names it without the tables that inherit from it. `opened` are the tables of its session.
    """

    def __init__(
        self,
        db: PostgresConnection,
        source: str,
        table: str,
        selection: Selection,
        opened: Set[int],
    ) -> None:
        self.db, self.source, self.opened = db, source, opened
        self.oid, self.hidden_namesakes = find_table(db, table, source)
        if not (found := db.fetch(_TABLE, self.oid)):
            raise redefined(source)
        [(self.sql, self.kind, self.has_row_security, self.generated)] = found
        self.own_rows: str = f"ONLY {self.sql}" if self.kind in "rf" else self.sql
        self.text_columns: set[str] = set()
        columns, self.fetched, self.types, self.as_text = [], list[str](), list[str](), list[str]()
        self._all_columns = list(self.generated)
        for name, kind, type_, fills_itself in sorted(map(tuple, db.fetch(_COLUMNS, self.oid))):
            self._all_columns.append(name)
            if not selection.reads(name):
                continue
            if kind not in _TYPES:
                self.as_text.append(name)
            if kind in _TEXT_TYPES:
                self.text_columns.add(name)
            cast, read = _TYPES.get(kind, _AS_TEXT)
            columns.append(Column(name, read, _SPELLINGS.get(kind), fills_itself))
            # A cast would add /32 to a host's address.
            value = f"abbrev({quoted(name)})" if kind == "inet" else quoted(name)
            self.fetched.append(f"{value}::{cast}")
            self.types.append(type_)
        self.layout = Layout(source, columns, [name for (name,) in db.fetch(_KEY, self.oid)])

    @cached_property
    def bases(self) -> list[BaseTable]:
        return base_tables(self.db, self.oid, self.kind, self._all_columns)

    def identity(self) -> Identity:
        return self.db.identity(self.oid)

    def heirs(self) -> dict[int, str]:
        """The tables that inherit from it, other than partitions."""
        return {} if self.kind == "p" else dict(self.db.fetch(_HEIRS, self.oid))

    def estimated_rows(self) -> int:
        query = "SELECT reltuples::int8 FROM pg_class WHERE oid = $1"
        return int(self.db.fetch(query, self.oid)[0][0])

    def generated_columns(self) -> Mapping[str, Set[str]]:
        found: dict[str, set[str]] = {}
        for column in self._stored:
            if column.sources is not None and column.name in (shown := column.base.shown):
                sources = found.setdefault(shown[column.name], set())
                sources |= {shown[name] for name in column.sources if name in shown}
        return found

    def hidden_columns(self) -> list[str]:
        if self.kind != "v":
            return []
        hidden = (each for each in self._stored if each.name not in each.base.shown)
        return sorted({each.name for each in hidden if each.sources is None or each.is_referred_to})

    @cached_property
    def always_identity(self) -> set[str]:
        """The columns that are GENERATED ALWAYS AS IDENTITY."""
        columns = (each for each in self._stored if each.is_always_identity)
        return {each.base.shown[each.name] for each in columns if each.name in each.base.shown}

    def triggers(self, verbs: Collection[Verb] = ("insert", "update")) -> list[str]:
        reached = [self.oid, *(oid for base in self.bases for oid in (*base.views, *base.members))]
        bits, codes = sum(_EVENTS[verb][0] for verb in verbs), [_EVENTS[verb][1] for verb in verbs]
        return [name for (name,) in self.db.fetch(_TRIGGERS, reached, bits, codes)] if bits else []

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
        return PostgresForeignKeys(self.db, self.bases, self.opened).references()

    def refers_to_itself(self) -> bool:
        own = {self.db.identity(oid) for base in self.bases for oid in base.members}
        return any(each.identity in own for each in self.references())

    def referrers(self, everywhere: bool = False) -> list[ForeignKey]:
        if everywhere and any("f" in base.members.values() for base in self.bases):
            raise Refused(
                f"{self.source} keeps rows in a foreign table, and what a delete or an update "
                "would set off there cannot be known",
                "Nothing was written. Repair that table on its own server.",
            )
        return PostgresForeignKeys(self.db, self.bases, self.opened).referrers()

    @cached_property
    def _stored(self) -> list[_StoredColumn]:
        columns = []
        for base in self.bases:
            rows = self.db.fetch(_STORED, list(base.members))
            names = {(oid, str(number)): name for oid, number, name, *_ in rows}
            for oid, _, name, is_always, tree, is_referred_to in rows:
                # A negative number is that of a system column.
                sources = tree and {names[oid, n] for n in re.findall(r":varattno (\d+)", tree)}
                columns.append(_StoredColumn(base, name, is_always, sources, is_referred_to))
        return columns


def redefined(source: str) -> Busy:
    return Busy(
        f"another session altered, renamed or dropped {source} as it was opened",
        "Run again when it has finished.",
    )
