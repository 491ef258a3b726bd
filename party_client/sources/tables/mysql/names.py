"""Lists the tables of MySQL databases, and finds a table by the name that a user gives it."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from party_client.sources.tables.engine import TableEntry
from party_client.sources.tables.mysql.connection import MySqlConnection, backquoted
from party_client.sources.tables.mysql.grants import grant_select, sees_all_tables
from setrelay.errors import InputError
from setrelay.text import printable

_NAMED = """
SELECT table_schema, table_name, table_type, own.engine, transactions = 'YES' AND savepoints = 'YES'
FROM information_schema.tables AS own
LEFT JOIN information_schema.engines AS known ON known.engine = own.engine
WHERE table_schema = %s AND LOWER(table_name) = LOWER(%s)
"""
_LISTED = "SELECT table_name, table_type FROM information_schema.tables WHERE table_schema = %s"
_DATABASES = "SELECT schema_name FROM information_schema.schemata WHERE schema_name = %s"
_BACKQUOTED = re.compile(r"`((?:[^`]|``)+)`\.`((?:[^`]|``)+)`")
VERSIONED = "SYSTEM VERSIONED"


class FoundTable(NamedTuple):
    """A table or view in the catalog. A view has no `storage` engine."""

    database: str
    name: str
    type: str
    storage: str | None
    has_transactions: bool


def find_table(db: MySqlConnection, database: str, written: str) -> FoundTable | None:
    """The table that TABLE, DATABASE.TABLE or `DATABASE`.`TABLE` names, tried in that order."""
    prefix, _, rest = written.partition(".")
    found = _named(db, database, written) or (rest and _named(db, prefix, rest))
    if not found and (match := _BACKQUOTED.fullmatch(written)):
        return _named(db, match[1].replace("``", "`"), match[2].replace("``", "`"))
    return found or None


def table_entries(db: MySqlConnection, own: str, schemas: Sequence[str]) -> Iterator[TableEntry]:
    """What holds rows in the databases `schemas`, or with none, in the URL's `own`."""
    taken = {name.lower() for name, _ in db.ask(_LISTED, own)} if schemas else set()
    for database in dict.fromkeys(_database(db, schema) for schema in schemas) or [own]:
        for table, type_ in db.ask(_LISTED, database):
            name = f"{database}.{table}" if schemas else table
            if schemas and ("." in database or name.lower() in taken):
                name = backquoted(database, table)
            if type_ in ("BASE TABLE", VERSIONED):
                yield TableEntry(name, other_names=(table, f"{database}.{table}"))
            elif not type_.endswith("VIEW"):
                yield TableEntry(name, f"it is a {type_.lower()}. Name it with --table.")
        if not sees_all_tables(db, database):
            grant = printable(grant_select(db, f"{backquoted(database)}.*"), 300)
            why = f"this user sees only the tables that it has a grant on. To see all: {grant}"
            yield TableEntry(f"{database}.*", why)


def _database(db: MySqlConnection, written: str) -> str:
    for (name,) in db.ask(_DATABASES, written):
        if db.server.folded(name) == db.server.folded(written):
            return str(name)
    raise InputError(
        f"there is no database {printable(written)} that this user can see", "Check --schema."
    )


def _named(db: MySqlConnection, database: str, table: str) -> FoundTable | None:
    """The table of this name, or else the only one that differs from it in case alone."""
    alike = [row for row in db.ask(_NAMED, database, table) if row[1].lower() == table.lower()]
    found = [row for row in alike if row[1] == table] or alike
    return FoundTable(*found[0]) if len(found) == 1 else None
