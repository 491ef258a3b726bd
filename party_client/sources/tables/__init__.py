"""Tables in SQLite, PostgreSQL, MySQL or MariaDB, in which each row is an item."""

from collections.abc import Sequence

from party_client.observer import Warn
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import Engine
from party_client.sources.tables.source import Tables
from party_client.sources.tables.sqlite.engine import Sqlite
from setrelay.errors import InputError


def open_tables(
    url: str, tables: Sequence[str], selection: Selection, warn: Warn, timeout: float
) -> Tables:
    """Nothing is opened yet."""
    return Tables(_engine(url, warn), tables, selection, warn, timeout)


def _engine(url: str, warn: Warn) -> Engine:
    if url.startswith("sqlite://"):
        return Sqlite(url, warn)
    if url.startswith(("mysql://", "mariadb://")):
        try:
            from party_client.sources.tables.mysql.engine import MySql
        except ImportError:
            raise InputError("a MySQL table needs PyMySQL", "Install setrelay[mysql].") from None
        return MySql(url, warn)
    try:
        from party_client.sources.tables.postgres.engine import Postgres
    except ImportError:
        raise InputError(
            "a PostgreSQL table needs psycopg", "Install setrelay[postgres]."
        ) from None
    return Postgres(url, warn)
