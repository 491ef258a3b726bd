"""Detects whether a file still begins with the bytes that were read from it."""

import os
import time
import zlib
from collections.abc import Iterator

_CHUNK_BYTES = 1 << 20
_EDGE_BYTES = 4096
# Timestamps can be this coarse, so a second change within this time may not show in them.
_COARSEST_NANOSECONDS = 2 * 10**9


class ReadPrefix:
    """The length and checksum of the part of a file that has been read."""

    def __init__(self, descriptor: int) -> None:
        self.length = 0
        self._checksum = 0
        self._head = self._tail = b""
        self._status = os.fstat(descriptor)
        self._settled = time.time_ns() - self._status.st_ctime_ns > _COARSEST_NANOSECONDS

    @property
    def share(self) -> float:
        return self.length / max(1, self.length, self._status.st_size)

    def read_on(self, descriptor: int, chunk: int, stop: int | None = None) -> Iterator[bytes]:
        """Read on to `stop` or the current end, so that a busy writer cannot keep it going."""
        stop = os.fstat(descriptor).st_size if stop is None else stop
        while data := os.pread(descriptor, max(0, min(chunk, stop - self.length)), self.length):
            self.length, self._checksum = self.length + len(data), zlib.crc32(data, self._checksum)
            self._head += data[: _EDGE_BYTES - len(self._head)]
            self._tail = (self._tail + data[-_EDGE_BYTES:])[-_EDGE_BYTES:]
            yield data

    def is_touched(self, descriptor: int) -> bool:
        now, then = os.fstat(descriptor), self._status
        is_same = now.st_ctime_ns == then.st_ctime_ns and now.st_size == then.st_size
        return not (is_same and os.path.samestat(now, then))

    def is_intact(self, descriptor: int) -> bool:
        if self._settled and not self.is_touched(descriptor):
            return True
        again = ReadPrefix(descriptor)
        for _ in again.read_on(descriptor, _CHUNK_BYTES, self.length):
            pass
        if (again.length, again._checksum) != (self.length, self._checksum):
            return False
        self._status, self._settled = again._status, again._settled
        return True

    def looks_intact(self, descriptor: int) -> bool:
        """A quick `is_intact`: the file is untouched, or longer with the same head and tail."""
        if not self.is_touched(descriptor):
            return True
        head = os.pread(descriptor, len(self._head), 0)
        tail = os.pread(descriptor, len(self._tail), self.length - len(self._tail))
        grown = os.fstat(descriptor).st_size > self._status.st_size
        return grown and (head, tail) == (self._head, self._tail)
