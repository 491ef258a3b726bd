"""Short items in a temporary file, where each can be read, rewritten and freed on its own."""

import os
import struct
import weakref
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from party_client.index.spool import temporary_file
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices
from setrelay.errors import InputError
from setrelay.text import reason

_LENGTH, _LENGTH_OF = 4, struct.Struct("<I").unpack_from
_USUAL_BYTES = 128


class RecordFile:
    """An item's place is its offset, which is never 0. The file is as long as it ever had to be."""

    def __init__(self) -> None:
        with _explained():
            file = temporary_file()
        weakref.finalize(self, file.close)
        self._fd, self._size = file.fileno(), 0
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
            with _explained():
                data = os.pread(self._fd, size + _LENGTH * count, offset)
            lengths = np.frombuffer(data, "<u4", count, size)
            ends = np.cumsum(lengths + _LENGTH, dtype=np.uint32)
            yield Items(data, ends - lengths, ends), (ends - lengths).astype(np.int64) + offset

    def add(self, item: bytes) -> int:
        if free := self._free.get(len(item)):
            self.rewrite([(item, place := free.pop())])
            return place
        self._append(len(item).to_bytes(_LENGTH, "little") + item)
        return self._size - len(item)

    def read(self, places: Sequence[int]) -> list[bytes]:
        with _explained():
            blocks = [os.pread(self._fd, _USUAL_BYTES, place - _LENGTH) for place in places]
            ends = [_LENGTH + length for block in blocks for length in _LENGTH_OF(block)]
            return [
                block[_LENGTH:end]
                if end <= _USUAL_BYTES
                else os.pread(self._fd, end - _LENGTH, place)
                for place, block, end in zip(places, blocks, ends, strict=True)
            ]

    def rewrite(self, items: Iterable[tuple[bytes, int]]) -> None:
        """Write the bytes at each place."""
        with _explained():
            for data, place in items:
                while (written := os.pwrite(self._fd, data, place)) < len(data):
                    data, place = data[written:], place + written

    def free(self, place: int, length: int) -> None:
        self._free[length].append(place)

    def _append(self, data: bytes) -> None:
        self.rewrite([(data, self._size)])
        self._size += len(data)


def side_by_side(heads: Items, tails: Items) -> Items:
    """Each of the `heads` followed by its tail."""
    shift = np.uint32(len(heads.data))
    starts = np.stack([heads.starts, tails.starts + shift], axis=1).ravel()
    ends = np.stack([heads.ends, tails.ends + shift], axis=1).ravel()
    data = Items(heads.data + tails.data, starts, ends).pack()
    return Items.packed(data, heads.lengths + tails.lengths)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"cannot use a temporary file: {reason(error)}"
        raise InputError(cause, "Set TMPDIR to a folder with room for every key.") from None
