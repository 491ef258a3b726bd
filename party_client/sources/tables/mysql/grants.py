"""Finds out what a MySQL user's privileges hide, by asking for it."""

import re
from typing import Any

import pymysql
from pymysql.constants import ER

from party_client.sources.tables.mysql.connection import MySqlConnection, backquoted
from party_client.sources.tables.mysql.errors import explain

_DENIED = (
    ER.DBACCESS_DENIED_ERROR,
    ER.TABLEACCESS_DENIED_ERROR,
    ER.SPECIFIC_ACCESS_DENIED_ERROR,
)
_COLUMN = re.compile(r"^  `((?:[^`]|``)+)` ", re.MULTILINE)


def if_allowed(db: MySqlConnection, query: str, *arguments: str) -> list[Any] | None:
    """The rows of a catalog query, or None if the user lacks a privilege for it."""
    try:
        return db.ask(query, *arguments)
    except pymysql.Error as error:
        if explain(error)[0] not in _DENIED:
            raise
        return None


def sees_all_tables(db: MySqlConnection, database: str) -> bool:
    """Only a user with SELECT on a whole database is told that one of its tables is not there."""
    try:
        query = f"SELECT 1 FROM {backquoted(database, 'setrelay_no_such_table')} WHERE FALSE"
        return if_allowed(db, query) is not None
    except pymysql.Error as error:
        if explain(error)[0] != ER.NO_SUCH_TABLE:
            raise
        return True


def declared_columns(db: MySqlConnection, table_sql: str) -> list[str] | None:
    """All of a table's columns, or None if the user has privileges only on single columns."""
    if not (found := if_allowed(db, f"SHOW CREATE TABLE {table_sql}")):
        return None
    return [name.replace("``", "`") for name in _COLUMN.findall(found[0][1])]


def grant_select(db: MySqlConnection, target: str) -> str:
    """The statement that lets this user read a table, or a database."""
    [(account,)] = db.ask("SELECT CURRENT_USER()")
    user, _, host = account.rpartition("@")
    return f"GRANT SELECT ON {target} TO {backquoted(user)}@{backquoted(host)}"
