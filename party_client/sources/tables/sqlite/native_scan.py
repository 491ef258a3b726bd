"""Reads a query's rows straight from SQLite's library, in a fifth of the time that sqlite3 takes.

It is the very library and connection that sqlite3 uses, so locks and transactions are shared.
"""

import _sqlite3
import ctypes
import sqlite3
import threading
from collections.abc import Callable, Generator
from ctypes import c_char_p, c_double, c_int, c_int64, c_void_p
from functools import cache
from typing import Any

from party_client.sources.rows import native
from party_client.sources.tables.layout import Layout, Record
from setrelay.algebra.items import Items

_ROW, _DONE = 100, 101
_INTEGER, _FLOAT, _TEXT, _NULL = 1, 2, 3, 5
# Each function's result and arguments. The first eight are passed to C, in this order.
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "step": (c_int, c_void_p),
    "column_value": (c_void_p, c_void_p, c_int),
    "value_type": (c_int, c_void_p),
    "value_int64": (c_int64, c_void_p),
    "value_double": (c_double, c_void_p),
    "value_text": (c_void_p, c_void_p),
    "value_blob": (c_void_p, c_void_p),
    "value_bytes": (c_int, c_void_p),
    "prepare_v2": (c_int, c_void_p, c_char_p, c_int, c_void_p, c_void_p),
    "finalize": (c_int, c_void_p),
    "errmsg": (c_char_p, c_void_p),
    "auto_extension": (c_int, c_void_p),
    "cancel_auto_extension": (c_int, c_void_p),
}
_connecting = threading.Lock()
_opened = threading.local()


def _note_handle(handle: int, *_: object) -> int:
    _opened.handle = handle
    return 0


_NOTE_HANDLE = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p)(_note_handle)


def with_handle(connect: Callable[[], sqlite3.Connection]) -> tuple[sqlite3.Connection, int | None]:
    """A new connection and, where it can be had, its address, which SQLite tells to extensions."""
    if not (native.is_in_use() and (library := _library())):
        return connect(), None
    with _connecting:
        _opened.handle = None
        library["auto_extension"](_NOTE_HANDLE)
        try:
            return connect(), _opened.handle
        finally:
            library["cancel_auto_extension"](_NOTE_HANDLE)


def items_of(handle: int, query: str, layout: Layout) -> Generator[Items, None, None]:
    """A query's rows as items. The caller must close the generator before the connection."""
    library, statement = _library(), c_void_p()
    functions = [ctypes.cast(each, c_void_p).value or 0 for each in library.values()][:8]
    status = (
        library["prepare_v2"](handle, query.encode(), -1, ctypes.byref(statement), None) or _ROW
    )
    try:
        while status == _ROW:
            addresses = (statement.value or 0, *functions)
            status, made = native.c.of_statement(addresses, layout.heads, layout.kinds)
            items = native.completed(made, lambda _: layout.items([_record(statement, layout)]))
            _text(items.data)
            yield items
        if status != _DONE:
            error = sqlite3.OperationalError(library["errmsg"](handle).decode(errors="replace"))
            error.sqlite_errorname = "SQLITE_BUSY" if status & 0xFF == sqlite3.SQLITE_BUSY else ""
            raise error
    finally:
        library["finalize"](statement)


def _record(statement: c_void_p, layout: Layout) -> Record:
    library = _library()

    def cell(column: int) -> object:
        value = library["column_value"](statement, column)
        kind = library["value_type"](value)
        if kind in (_INTEGER, _FLOAT):
            return library["value_int64" if kind == _INTEGER else "value_double"](value)
        if kind == _NULL:
            return None
        address = library["value_text" if kind == _TEXT else "value_blob"](value)
        data = ctypes.string_at(address, library["value_bytes"](value))
        return _text(data) if kind == _TEXT else data

    return tuple(map(cell, range(len(layout.names))))


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        around = data[max(0, error.start - 40) : error.end + 20].decode(errors="backslashreplace")
        raise sqlite3.OperationalError(f"it has text that is not UTF-8: {around}") from None


@cache
def _library() -> dict[str, Any]:
    try:
        linked = ctypes.CDLL(getattr(_sqlite3, "__file__", None))
        return {
            name: ctypes.CFUNCTYPE(*types)((f"sqlite3_{name}", linked))
            for name, types in _FUNCTIONS.items()
        }
    except (OSError, AttributeError):
        return {}
