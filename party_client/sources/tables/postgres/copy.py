"""Reads a whole PostgreSQL table by COPY, which is the quickest way for the server and for us."""

import ctypes
import re
import selectors
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
import psycopg
from psycopg import pq
from psycopg.pq.abc import PGconn

from party_client.sources.rows import native
from party_client.sources.tables.layout import Layout, Record
from setrelay.algebra.items import CHUNK_BYTES, Items

_WAITING, _DONE = 0, -1
_ESCAPE = re.compile(r"\\(.)")
_ESCAPES = {"b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
# For each type that a column is fetched as, but text: its code letter in C, and its parser.
_CASTS: dict[str, tuple[bytes, Callable[[str], object]]] = {
    "int4": (b"n", int),
    "int8": (b"n", int),
    "float8": (b"n", float),
    "bytea": (b"x", lambda text: bytes.fromhex(text[2:])),
}


def items_in(block: bytes, layout: Layout, casts: Sequence[str]) -> Items:
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")).astype(np.uint32)
    lines = Items(block, np.append(np.uint32(0), ends[:-1] + np.uint32(1)), ends)
    own = [_CASTS.get(cast, (layout.kinds[i : i + 1], str)) for i, cast in enumerate(casts)]
    kinds, readers = b"".join(kind for kind, _ in own), [read for _, read in own]

    def record(line: bytes) -> Record:
        return tuple(
            None if field == "\\N" else read(_ESCAPE.sub(lambda m: _ESCAPES.get(m[1], m[1]), field))
            for field, read in zip(line.decode().split("\t"), readers, strict=True)
        )

    return native.made(
        len(lines),
        lambda: native.c.of_copy(native.batch(lines), layout.heads, kinds),
        lambda places: layout.items(list(map(record, lines.take(np.array(places, int))))),
    )


def copy_out(connection: PGconn, query: str) -> Iterator[bytes]:
    """Blocks of whole lines. If it is not run to its end, the connection is of no further use."""
    _check(connection.exec_(f"COPY ({query}) TO STDOUT".encode()), pq.ExecStatus.COPY_OUT)
    with selectors.DefaultSelector() as selector:
        selector.register(connection.socket, selectors.EVENT_READ)
        parts, size, status = [], 0, _WAITING
        while status != _DONE:
            status, part = _drain(connection, CHUNK_BYTES - size)
            if status < _DONE:
                raise psycopg.OperationalError(connection.get_error_message())
            parts.append(part)
            if (size := size + len(part)) and (size >= CHUNK_BYTES or status == _DONE):
                yield b"".join(parts)
                parts, size = [], 0
            elif status == _WAITING:
                selector.select()
    while result := connection.get_result():
        _check(result, pq.ExecStatus.COMMAND_OK)


def _check(result: pq.abc.PGresult, expected: pq.ExecStatus) -> None:
    if result.status != expected:
        raise psycopg.errors.error_from_result(result)


def _drain(connection: PGconn, most: int) -> tuple[int, bytes]:
    """libpq's last status, and the rows that have arrived, up to about `most` bytes."""
    if native.is_in_use() and (libpq := _libpq()):
        return native.c.drain_copy(connection.pgconn_ptr or 0, libpq, most)
    connection.consume_input()
    rows, status = bytearray(), 1
    while status > 0 and len(rows) < most:
        status, row = connection.get_copy_data(1)
        rows += row
    return status, bytes(rows)


@cache
def _libpq() -> tuple[int, ...]:
    """The addresses of three functions, in the very library that psycopg's own C is linked to."""
    if pq.__impl__ == "python":
        return ()
    try:
        linked = ctypes.CDLL(sys.modules[pq.PGconn.__module__].__file__)
        functions = (linked.PQgetCopyData, linked.PQconsumeInput, linked.PQfreemem)
    except (OSError, AttributeError, KeyError):
        return ()
    return tuple(ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions)
