"""Writes a script for the `mysql` or `mariadb` client that commits all of its work or none.

With `source` or `--force`, the client goes on after an error, and may even reconnect. So each
write depends on a user variable, which an error clears and which a new connection lacks.
"""

from collections.abc import Sequence

from party_client.sources.tables.mysql.connection import NO_ERROR, SETTINGS

# Under SERIALIZABLE every read locks, so a look for children waits for uncommitted ones.
_START = f"""\
SET NAMES utf8mb4;
SET @setrelay_zone = @@session.time_zone, @setrelay_mode = @@session.sql_mode;
{SETTINGS.strip()};
COMMIT AND NO CHAIN NO RELEASE;
"""
_BEGIN = "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE;\nSTART TRANSACTION;\n"
_CHECK = f"SET {NO_ERROR} = {NO_ERROR} AND ROW_COUNT() >= 0;\n"
# On a replica, a GTID that its primary lacks would stop replication.
_UNLOGGED = f"SET @setrelay_logged = @@sql_log_bin;\nSET sql_log_bin = 0;\n{_CHECK}"
_LOGGED = "SET sql_log_bin = @setrelay_logged;\n"
_COMMIT = f"""\
SET @setrelay_end = IF({NO_ERROR}, 'COMMIT', 'ROLLBACK');
PREPARE setrelay_end FROM @setrelay_end;
EXECUTE setrelay_end;
{_CHECK}"""
_END = f"""\
SET time_zone = COALESCE(@setrelay_zone, @@session.time_zone);
SET sql_mode = COALESCE(@setrelay_mode, @@session.sql_mode);
SET sql_mode = IF({NO_ERROR}, @@sql_mode, 'the script failed and was rolled back');
"""


def script_of(statements: Sequence[str], is_replica: bool) -> str:
    body = "".join(f"{_without_rows(statement)};\n{_CHECK}" for statement in statements)
    transaction = _BEGIN + _CHECK + body + _COMMIT
    return _START + _UNLOGGED * is_replica + transaction + _LOGGED * is_replica + _END


def _without_rows(statement: str) -> str:
    """ROW_COUNT() is -1 after an error, but also after a query that returns its rows."""
    if statement.startswith("SELECT"):
        return f"SELECT COUNT(*) INTO @setrelay_rows FROM ({statement}) AS setrelay_rows"
    return statement
