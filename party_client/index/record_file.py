"""Short items in a temporary file, where each can be read, rewritten and freed on its own."""

import os
import weakref
from array import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from party_client.index.spool import temporary_file
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices
from setrelay.errors import InputError
from setrelay.text import reason

_LENGTH = 4
_USUAL_BYTES = 128


class RecordFile:
    """An item's place is its offset, which is never 0. The file is as long as it ever had to be."""

    def __init__(self) -> None:
        try:
            self._file = temporary_file()
        except OSError as error:
            raise _failure(error) from None
        weakref.finalize(self, self._file.close)
        self._size = 0
        self._appended: list[tuple[int, int, int]] = []
        self._free = defaultdict[int, "array[int]"](lambda: array("q"))

    def extend(self, items: Items) -> None:
        """Write many at once. `extensions` gives them back, with their places."""
        lengths = (items.ends - items.starts).astype("<u4").tobytes()
        places = np.arange(0, len(lengths) + 1, _LENGTH, dtype=np.uint32)
        records = side_by_side(Items(lengths, places[:-1], places[1:]), items)
        self._appended.append((self._size, len(records.data), len(items)))
        self._append(records.data + lengths)

    def extensions(self) -> Iterator[tuple[Items, Indices]]:
        for offset, size, count in self._appended:
            data = self._read(offset, size + _LENGTH * count)
            lengths = np.frombuffer(data, "<u4", count, size)
            ends = np.cumsum(lengths + _LENGTH, dtype=np.uint32)
            yield Items(data, ends - lengths, ends), (ends - lengths).astype(np.int64) + offset

    def add(self, item: bytes) -> int:
        if free := self._free.get(len(item)):
            self.rewrite(place := free.pop(), item)
            return place
        self._append(len(item).to_bytes(_LENGTH, "little") + item)
        return self._size - len(item)

    def read(self, place: int) -> bytes:
        data = self._read(place - _LENGTH, _USUAL_BYTES)
        length = int.from_bytes(data[:_LENGTH], "little")
        return (
            data[_LENGTH:][:length] if length <= len(data) - _LENGTH else self._read(place, length)
        )

    def rewrite(self, place: int, start: bytes) -> None:
        """Replace the start of an item."""
        try:
            written = os.pwrite(self._file.fileno(), start, place)
        except OSError as error:
            raise _failure(error) from None
        if written < len(start):
            self.rewrite(place + written, start[written:])

    def free(self, place: int, length: int) -> None:
        self._free[length].append(place)

    def _append(self, data: bytes) -> None:
        self.rewrite(self._size, data)
        self._size += len(data)

    def _read(self, offset: int, size: int) -> bytes:
        try:
            return os.pread(self._file.fileno(), size, offset)
        except OSError as error:
            raise _failure(error) from None


def side_by_side(heads: Items, tails: Items) -> Items:
    """Each of the `heads` followed by its tail."""
    shift = np.uint32(len(heads.data))
    starts = np.stack([heads.starts, tails.starts + shift], axis=1).ravel()
    ends = np.stack([heads.ends, tails.ends + shift], axis=1).ravel()
    data = Items(heads.data + tails.data, starts, ends).pack()
    return Items.packed(data, heads.lengths + tails.lengths)


def _failure(error: OSError) -> InputError:
    cause = f"cannot use a temporary file: {reason(error)}"
    return InputError(cause, "Set TMPDIR to a folder with room for every key.")
