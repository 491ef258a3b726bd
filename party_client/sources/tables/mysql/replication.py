"""A MySQL or MariaDB server's place in replication, by its GTIDs."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pymysql
from pymysql.constants import ER

from party_client.sources.replication import Replication, log_name
from party_client.sources.tables.mysql.connection import MySqlConnection
from party_client.sources.tables.mysql.errors import explain
from party_client.sources.tables.mysql.gtids import applied_through, domain_positions, gtid_set
from setrelay.errors import Refused

_SETTINGS = "SELECT @@global.log_bin, @@global.binlog_format, "
_MARIADB = "@@global.server_id, @@global.gtid_domain_id, @@gtid_binlog_pos, @@gtid_slave_pos"
_MYSQL = "@@server_uuid, @@global.gtid_mode, @@global.gtid_executed"

Channel = dict[str, Any]


def replication_of(db: MySqlConnection, database: str) -> Replication:
    channels = _channels(db)
    try:
        [(logs, format_, *own)] = db.ask(_SETTINGS + (_MARIADB if db.is_mariadb else _MYSQL))
    except pymysql.OperationalError as error:
        if explain(error)[0] != ER.UNKNOWN_SYSTEM_VARIABLE:
            raise
        return Replication()  # Some services that speak this protocol have no such log.
    positions = _by_domain if db.is_mariadb else _by_uuid
    state = positions(db.server.folded(database), channels or (), *own)
    state = replace(state, writes=state.writes if logs else {}, logs_statements=format_ != "ROW")
    if channels is None:
        privilege = "SLAVE MONITOR" if db.is_mariadb else "REPLICATION CLIENT"
        grant = f"GRANT {privilege} ON *.* TO {db.account()};" if state.may_apply else ""
        is_running = db.is_mariadb and _status(db, "Slaves_running") > 0
        applies = {log_name("unknown"): None} if is_running else {}
        return replace(state, grant=grant, applies=applies, can_skip_log=is_running)
    threads = (each[f"Slave_{thread}_Running"] for each in channels for thread in ("IO", "SQL"))
    filters = (own for each in channels for name, own in each.items() if _is_filter(name))
    is_primary = bool(channels) and _acts_as_primary(db)
    is_paused = any(running != "Yes" for running in threads) and not is_primary
    state = replace(state, can_skip_log=bool(channels), is_also_primary=is_primary)
    return replace(state, may_apply=(), is_paused=is_paused, is_partial=any(filters))


def turn_off_binlog(db: MySqlConnection, place: str) -> None:
    """So that the session's writes get no GTID. One that the primary lacks stops replication."""
    db.roll_back()
    try:
        if db.fetch("SELECT @@global.log_bin") != [(0,)]:
            db.fetch("SET SESSION sql_log_bin = 0")
    except pymysql.Error as error:
        if explain(error)[0] != ER.SPECIFIC_ACCESS_DENIED_ERROR:
            raise
        privilege = "BINLOG ADMIN" if db.is_mariadb else "SESSION_VARIABLES_ADMIN"
        raise Refused(
            f"{place} is a replica, and this user cannot write to it without an errant GTID",
            f"Nothing was written. Run there: GRANT {privilege} ON *.* TO {db.account()};",
        ) from None
    db.fetch("START TRANSACTION")


def _channels(db: MySqlConnection) -> list[Channel] | None:
    """Its sources, with the names that MariaDB gives their fields. None if the user may not ask."""
    for statement in ["ALL SLAVES"] if db.is_mariadb else ["REPLICA", "SLAVE"]:
        try:
            found = db.show(f"SHOW {statement} STATUS")
        except pymysql.Error as error:
            if (code := explain(error)[0]) == ER.PARSE_ERROR:
                continue
            if code != ER.SPECIFIC_ACCESS_DENIED_ERROR:
                raise
            return None
        return [
            {
                n.replace("Source", "Master").replace("Replica_", "Slave_"): own
                for n, own in row.items()
            }
            for row in found
        ]
    return None


def _acts_as_primary(db: MySqlConnection) -> bool:
    if db.fetch("SELECT @@global.read_only") not in ([(0,)], [("OFF",)]):
        return False
    if db.is_mariadb:
        return _status(db, "Slaves_connected") > 0
    # It takes a privilege, and MySQL 8.0.22.
    with contextlib.suppress(pymysql.OperationalError, pymysql.ProgrammingError):
        return bool(db.fetch("SHOW REPLICAS"))
    return False


def _status(db: MySqlConnection, name: str) -> int:
    return sum(int(value) for _, value in db.ask(f"SHOW GLOBAL STATUS LIKE '{name}'"))


def _is_filter(name: str) -> bool:
    return name.startswith("Replicate_") or name.endswith("_Domain_Ids")


def _by_domain(
    database: str, channels: Sequence[Channel], server: int, domain: int, logged: str, applied: str
) -> Replication:
    written, done = {domain: (server, 0)} | domain_positions(logged), domain_positions(applied)
    origins = {origin for origin, _ in done.values()} - {server}
    domains = {0, *done}.union(*(domain_positions(each["Gtid_IO_Pos"]) for each in channels))
    sources = {each["Master_Server_Id"] for each in channels} | (origins if channels else set())
    return Replication(
        writes={log_name(database, server, n): number for n, (_, number) in written.items()},
        applies={
            log_name(database, source, n): done.get(n, (0, 0))[1]
            for source in sources
            for n in domains
        },
        may_apply=[log_name(database, source, n) for source in origins for n in done],
    )


def _by_uuid(
    database: str, channels: Sequence[Channel], uuid: str, mode: str, text: str
) -> Replication:
    executed = gtid_set(text)
    retrieved = gtid_set(",".join(each["Retrieved_Gtid_Set"] for each in channels))

    def position(origin: str) -> int | None:
        through = applied_through(executed.get(origin, []), retrieved.get(origin, []))
        return through if mode == "ON" else None

    own = {uuid, *(origin for origin in executed if origin.startswith(uuid))}
    sources = {*(each["Master_UUID"] for each in channels), *retrieved} - own
    return Replication(
        writes={log_name(database, origin): position(origin) for origin in own},
        applies={log_name(database, origin): position(origin) for origin in sources},
        may_apply=[log_name(database, origin) for origin in executed.keys() - own],
    )
