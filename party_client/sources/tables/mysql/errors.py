"""Tells what an error from the MySQL driver means."""

import pymysql

# The SQLSTATE classes of a truncation, a bad value, a constraint and a trigger's SIGNAL.
_ROW_STATES = ("01", "22", "23", "45")
# With no such state: a row too large, a bad text, no partition for it, a SIGNAL, MySQL's CHECK.
_ROW_CODES = (1118, 1366, 1526, 1644, 3819)


def is_row_error(error: pymysql.Error) -> bool:
    return explain(error)[0] in _ROW_CODES or (error.sqlstate or "").startswith(_ROW_STATES)


def explain(error: Exception) -> tuple[int, str]:
    """An error's code, from the server or the driver, and its message."""
    match error.args:
        case (int(code), str(why)):
            return code, why or "the connection is closed"
    return 0, "a name or a text is not UTF-8" if isinstance(error, UnicodeError) else str(error)
