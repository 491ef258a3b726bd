"""Keeps a large source's items in a temporary file, so that memory holds only their keys."""

import contextlib
import os
import shutil
import tempfile
import weakref
from dataclasses import dataclass
from typing import IO

import numpy as np

from party_client.index.tags import StoredItems
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices, Mask
from setrelay.errors import InputError
from setrelay.text import reason

BYTES_IN_MEMORY = 8 << 20
_BYTES_LEFT_FREE = 512 << 20
_FEW = 64


def temporary_file() -> IO[bytes]:
    return tempfile.TemporaryFile(buffering=0, dir=_folder())


def _folder() -> str:
    # /tmp is often memory itself.
    is_usual = not os.environ.get("TMPDIR") and os.access("/var/tmp", os.W_OK)
    return "/var/tmp" if is_usual else tempfile.gettempdir()


class Spool:
    """A private temporary file for batches of items. If the disk is full, they stay in memory."""

    def __init__(self) -> None:
        self._held = self._size = 0
        self._file: IO[bytes] | None = None

    def keep(self, items: Items) -> StoredItems:
        parts = [items.starts.tobytes(), items.ends.tobytes(), items.data]
        size = sum(map(len, parts))
        if self._held + size > BYTES_IN_MEMORY:
            with contextlib.suppress(OSError):
                if self._has_room() and os.pwritev(self._open(), parts, self._size) == size:
                    self._size += size
                    return _Spooled(self, self._size - size, size, len(items))
        self._held += size
        return items

    def read(self, offset: int, size: int) -> bytes:
        try:
            return os.pread(self._open(), size, offset)
        except OSError as error:
            cause = f"cannot read back a temporary file: {reason(error)}"
            raise InputError(cause, "Set TMPDIR to a folder on a sound disk.") from None

    def _has_room(self) -> bool:
        return shutil.disk_usage(_folder()).free > _BYTES_LEFT_FREE

    def _open(self) -> int:
        if self._file is None:
            self._file = temporary_file()
            weakref.finalize(self, self._file.close)
        return self._file.fileno()


@dataclass(frozen=True)
class _Spooled:
    """One batch of items in a spool."""

    spool: Spool
    offset: int
    size: int
    count: int

    def __len__(self) -> int:
        return self.count

    def take(self, which: Indices | Mask | slice) -> Items:
        bounds = 8 * self.count
        starts, ends = np.frombuffer(self.spool.read(self.offset, bounds), np.uint32).reshape(2, -1)
        starts, ends = starts[which], ends[which]
        data = self.offset + bounds
        if len(starts) <= _FEW:
            spans = zip(starts.tolist(), ends.tolist(), strict=True)
            return Items.of([self.spool.read(data + start, end - start) for start, end in spans])
        items = Items(self.spool.read(data, self.size - bounds), starts, ends)
        # A few items must not keep their whole buffer alive.
        return items if len(items) == self.count else Items.join([items])
