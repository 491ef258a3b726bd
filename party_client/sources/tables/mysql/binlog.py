"""What the binlog must be like to name every changed row, and how its values become keys."""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import pymysql
from pymysql.constants import ER

from party_client.sources.live import NoFeed
from party_client.sources.tables.mysql.connection import MySqlConnection, backquoted
from party_client.sources.tables.mysql.errors import explain
from party_client.sources.tables.mysql.field import Field
from party_client.sources.tables.mysql.table import MySqlTable
from party_client.sources.tables.server import LostTrack
from setrelay.text import printable

_SETTINGS = {
    "binlog_format": "ROW",
    "binlog_row_metadata": "FULL",
    "binlog_transaction_compression": "OFF",
    "log_bin_compress": "OFF",
}
_AT_START = {"log_bin": "log_bin", "gtid_mode": "gtid_mode = ON and enforce_gtid_consistency = ON"}
_CHARSETS = ("utf8mb4", "utf8mb3", "utf8", "ascii", "latin1")
_KEY_TYPES = (
    *("tinyint", "smallint", "mediumint", "int", "bigint", "decimal"),
    *("date", "datetime", "timestamp", "binary", "varbinary"),
)
_PARENTS = """
SELECT referenced_table_schema, referenced_table_name, LOWER(referenced_column_name)
FROM information_schema.key_column_usage
WHERE table_schema = %s AND table_name = %s AND referenced_table_name IS NOT NULL
"""
_ACTION = re.compile(r"\bON (DELETE|UPDATE) (CASCADE|SET)\b")
_EPOCH = datetime(1970, 1, 1)


def check_binlog(db: MySqlConnection, place: str, tables: Sequence[MySqlTable]) -> None:
    """Raises NoFeed, with the SQL or the setting that is needed."""
    for table in tables:
        odd = [field for field in table.catalog.fields.values() if not _is_readable(field)]
        if not table.catalog.storage or odd:
            why = (
                f"its key has {odd[0].name}, of the type {_type(odd[0])}" if odd else "it is a view"
            )
            raise NoFeed(
                printable(f"cannot follow the changes of {table.source}: {why}"),
                "That takes a key of numbers, times, bytes, or text in UTF-8 or latin1.",
            )
    found = dict(db.ask("SHOW GLOBAL VARIABLES WHERE Variable_name REGEXP 'log|gtid_mode'"))
    found.setdefault("binlog_row_metadata", "")
    wrong = [name for name, value in _SETTINGS.items() if found.get(name, value) != value]
    cures = [f"SET GLOBAL {name} = {_SETTINGS[name]};" for name in wrong]
    unset = [setting for name, setting in _AT_START.items() if found.get(name, "ON") != "ON"]
    if db.is_mariadb and db.fetch("SELECT @@log_slave_updates OR @@gtid_slave_pos = ''") == [(0,)]:
        unset.append("log_slave_updates")
    if found.get("log_replica_updates") == "OFF":
        unset.append("log_replica_updates")
    cures += [f"set {setting} in its configuration, and restart it;" for setting in unset]
    if filters := _filters(db, cures):
        cures.append(f"take {filters} out of its configuration, and restart it;")
    if cures:
        lasting = " A SET GLOBAL lasts only until a restart." * bool(wrong)
        raise NoFeed(f"cannot follow the changes of {place}", f"There, {' '.join(cures)}{lasting}")


def binlog_end(db: MySqlConnection) -> tuple[str, int]:
    status = _status(db)
    return status["File"], int(status["Position"])


def committed_end(db: MySqlConnection) -> tuple[str, int]:
    """A place in the binlog before which reads see everything."""
    if db.is_mariadb:
        found = dict(db.ask("SHOW STATUS LIKE 'binlog_snapshot%'"))
        return found["Binlog_snapshot_file"], int(found["Binlog_snapshot_position"])
    end, logged = binlog_end(db), _being_committed(db)
    while logged := logged & _being_committed(db):
        time.sleep(0.005)
    return end


def cascading_parents(
    db: MySqlConnection, tables: Sequence[MySqlTable]
) -> Mapping[tuple[str, str], set[str]]:
    """The tables whose changes can cascade to these at any remove, and the columns that do it."""
    parents, folded = defaultdict[tuple[str, str], set[str]](set), db.server.folded
    waiting = [(table.catalog.database, table.catalog.name) for table in tables]
    while waiting:
        child = waiting.pop()
        for schema, name, column in db.ask(_PARENTS, *child) if _has_actions(db, *child) else ():
            waiting += [(schema, name)] * ((folded(schema), folded(name)) not in parents)
            parents[folded(schema), folded(name)].add(column)
    return dict(parents)


def key_reader(table: MySqlTable) -> Callable[[Mapping[str, Any]], tuple[Any, ...]]:
    """Turns a row of the binlog into a record of the table's opened columns."""
    fields = [table.catalog.fields[name] for name in table.layout.names]
    widths = table.catalog.binary_widths()
    return lambda row: tuple(_as_fetched(f, row[f.name], widths.get(f.name, 0)) for f in fields)


def _has_actions(db: MySqlConnection, database: str, table: str) -> bool:
    """By its definition, since MariaDB's catalog hides the rules from a user who can only read."""
    try:
        return bool(
            _ACTION.search(db.ask(f"SHOW CREATE TABLE {backquoted(database, table)}")[0][1])
        )
    except pymysql.Error as error:
        if explain(error)[0] != ER.TABLEACCESS_DENIED_ERROR:
            raise
        name = printable(backquoted(database, table))
        raise NoFeed(
            f"changes cascade from {name}, whose own foreign keys this user cannot see",
            f"There, GRANT SELECT ON {name} TO {db.account()};",
        ) from None


def _type(field: Field) -> str:
    return f"{field.type} in {field.charset}" if field.charset else field.type


def _is_readable(field: Field) -> bool:
    return field.type in _KEY_TYPES or (field.type.endswith("char") and field.charset in _CHARSETS)


def _as_fetched(field: Field, value: object, width: int) -> object:
    if value is None or (field.type == "timestamp" and value == _EPOCH):
        raise LostTrack  # It may stand for a zero date, or for a column that is not logged.
    if isinstance(value, bytes):
        # The log drops the zeros that pad a BINARY.
        return value.decode() if field.is_text else value.ljust(width, b"\0")
    if field.type.endswith("binary"):
        raise LostTrack
    if isinstance(value, Decimal):
        return f"{value:f}"
    return str(value) if isinstance(value, date) else value


def _status(db: MySqlConnection) -> dict[str, Any]:
    try:
        found = db.show("SHOW MASTER STATUS" if db.is_mariadb else "SHOW BINARY LOG STATUS")
    except pymysql.ProgrammingError:  # before MySQL 8.2
        found = db.show("SHOW MASTER STATUS")
    return found[0] if found else {}


def _filters(db: MySqlConnection, cures: list[str]) -> str:
    """The options that keep changes out of the binlog. Adds a GRANT to `cures` if one is needed."""
    try:
        status = _status(db)
    except pymysql.Error as error:
        if explain(error)[0] != ER.SPECIFIC_ACCESS_DENIED_ERROR:
            raise
        status = None
    grants = " ".join(grant for (grant,) in db.ask("SHOW GRANTS"))
    if status is None or not re.search(r"REPLICATION SLAVE|ALL PRIVILEGES ON \*", grants):
        monitor = ", SLAVE MONITOR" * db.is_mariadb
        cures.append(
            f"GRANT REPLICATION SLAVE, REPLICATION CLIENT{monitor} ON *.* TO {db.account()};"
        )
        return ""
    return " and ".join(n.lower() for n in ("Binlog_Do_DB", "Binlog_Ignore_DB") if status.get(n))


def _being_committed(db: MySqlConnection) -> set[str]:
    """The transactions that have a GTID and have yet to commit, each with its thread."""
    return set(re.findall(r"\d+#\d+", db.ask("SELECT @@global.gtid_owned")[0][0]))
