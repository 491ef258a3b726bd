"""Compresses items together, in their order.

Rows are cut into columns, and each field gives only what follows the bytes that it shares with the
one before. So column names and the stems of sorted lines cost nothing.
"""

import re
import sys
from collections.abc import Sequence
from itertools import accumulate, chain
from typing import cast

import numpy as np
from numpy.typing import NDArray

from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_COLUMNS = 255
MAX_SHARED = 64

_BETWEEN_COLUMNS = b',"'
_END, _ESCAPE = b"\n", b"\x10"
_ESCAPED = re.compile(b"\x10(.)", re.DOTALL)
_UNESCAPED = {b"n": _END, b"e": _ESCAPE}
# A line's first byte is this plus its count of shared bytes, so it is never _END or _ESCAPE.
_NONE_SHARED = 32
_MARKS = [bytes([_NONE_SHARED + shared]) for shared in range(MAX_SHARED + 1)]
_FEW_SHARED = 16
_TRIAL_LEVEL = 1
_MAX_WINDOW_BITS = 23


def pack(items: Sequence[bytes]) -> tuple[int, bytes]:
    """The number of columns, and the data."""
    forms = {1: _lines(items)}
    joints = (item.count(_BETWEEN_COLUMNS) for item in items)
    columns = min(MAX_COLUMNS, 1 + min(joints)) if _BETWEEN_COLUMNS in items[0] else 1
    if columns > 1:
        rows = [item.split(_BETWEEN_COLUMNS, columns - 1) for item in items]
        forms[columns] = _lines(list(chain.from_iterable(zip(*rows, strict=True))))
        # Where one column follows from another, as a country from a city, rows are better whole.
        columns = min(forms, key=lambda each: len(zstd.compress(forms[each], _TRIAL_LEVEL)))
    # A small message can afford a slower level.
    return columns, zstd.compress(forms[columns], 15 if len(forms[columns]) < 1 << 16 else 7)


def unpack(data: bytes, count: int, columns: int, most: int) -> Items:
    """Exactly `count` items of at most `most` bytes together, or ValueError."""
    fields = count * columns
    joints = len(_BETWEEN_COLUMNS) * (fields - count)
    if joints > most:
        raise _too_large(most)
    text = _inflate(data, 2 * (most - joints + fields), most)
    if text.count(_END) != fields or not text.endswith(_END):
        raise ValueError("it does not have as many items as it says")
    raw = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(raw == ord(_END))
    starts = np.append(0, ends[:-1] + 1)
    shared = raw[starts].astype(np.int64) - _NONE_SHARED
    if not ((shared >= 0) & (shared <= MAX_SHARED)).all():
        raise ValueError(f"a field must share 0 to {MAX_SHARED} bytes with the one before")
    escapes = text.count(_ESCAPE)
    if len(text) - 2 * fields - escapes + int(shared.sum()) + joints > most:
        raise _too_large(most)

    lengths = shared + ends - starts - 1
    is_sound = (shared <= np.append(0, lengths[:-1])).all()
    if columns == 1 and not escapes and is_sound and shared.max() <= _FEW_SHARED:
        return _restore_all(np.delete(raw, np.append(starts, ends)), shared, lengths)
    lines = text[:-1].split(_END)
    if escapes:
        lines = [_ESCAPED.sub(_unescape, line) for line in lines]
    whole = list(accumulate(lines, _restore, initial=b""))[1:]
    if columns == 1:
        return Items.of(whole)
    by_column = (whole[first : first + count] for first in range(0, fields, count))
    return Items.of(list(map(_BETWEEN_COLUMNS.join, zip(*by_column, strict=True))))


def _lines(fields: Sequence[bytes]) -> bytes:
    shared = _shared(fields)
    lines = [_MARKS[count] + field[count:] for count, field in zip(shared, fields, strict=True)]
    text = _END.join([*lines, b""])
    if _ESCAPE in text or text.count(_END) != len(lines):
        safe = (line.replace(_ESCAPE, b"\x10e").replace(_END, b"\x10n") for line in lines)
        text = _END.join([*safe, b""])
    return text


def _shared(fields: Sequence[bytes]) -> list[int]:
    lengths = np.fromiter(map(len, fields), np.int64, len(fields))
    width = min(MAX_SHARED, int(lengths.max())) + 1
    heads = np.array(fields, f"S{width}").view(np.uint8).reshape(-1, width)
    differs = heads[1:] != heads[:-1]
    differs[:, -1] = True
    shared = np.minimum(differs.argmax(axis=1), np.minimum(lengths[1:], lengths[:-1]))
    return [0, *cast(list[int], shared.tolist())]


def _restore(before: bytes, line: bytes) -> bytes:
    return before[: line[0] - _NONE_SHARED] + line[1:]


def _restore_all(rests: NDArray[np.uint8], shared: Indices, lengths: Indices) -> Items:
    """`_restore` for all fields at once, with one pass for each shared byte position."""
    starts, numbers = lengths.cumsum() - lengths, np.arange(len(shared))
    data = np.zeros(int(lengths.sum()), np.uint8)
    runs = np.stack([shared, lengths - shared], axis=1).ravel()
    data[np.repeat(np.tile([False, True], len(shared)), runs)] = rests
    for place in range(int(shared.max())):
        borrows = shared > place
        lenders = np.maximum.accumulate(np.where(borrows, 0, numbers))[borrows]
        data[starts[borrows] + place] = data[starts[lenders] + place]
    return Items.packed(data.tobytes(), lengths.astype(np.uint64))


def _unescape(match: re.Match[bytes]) -> bytes:
    if match[1] not in _UNESCAPED:
        raise ValueError("it has an unknown escape")
    return _UNESCAPED[match[1]]


def _inflate(data: bytes, room: int, most: int) -> bytes:
    window: dict[int, int] = {zstd.DecompressionParameter.window_log_max: _MAX_WINDOW_BITS}
    stream = zstd.ZstdDecompressor(options=window)
    try:
        text = stream.decompress(data, room + 1)
    except zstd.ZstdError:
        raise ValueError("it is not a Zstandard frame") from None
    if len(text) > room:
        raise _too_large(most)
    if not stream.eof or stream.unused_data:
        raise ValueError("it is not one whole Zstandard frame")
    return text


def _too_large(most: int) -> ValueError:
    return ValueError(f"it inflates past its limit of {most:,} bytes")
