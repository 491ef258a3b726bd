"""Reads and writes gzip."""

import gzip
import zlib
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from typing import BinaryIO

MAGIC = b"\x1f\x8b\x08"


class Inflater:
    """A gzip reader that, unlike the gzip module, tells where the last member ends."""

    def __init__(self) -> None:
        self.end = 0  # Tapes and `dd` leave zeros after it, and `zcat` stops at those.

    def inflate(self, chunks: Iterable[bytes], most: int) -> Iterator[bytes]:
        """Decompress, in pieces of at most `most` bytes. Raises zlib.error."""
        member, taken = None, 0
        for data in chunks:
            taken += len(data)
            while data := data if member else data.lstrip(b"\0"):
                member = member or zlib.decompressobj(31)
                yield member.decompress(data, most)
                data = member.unused_data if member.eof else member.unconsumed_tail
                if member.eof:
                    member, self.end = None, taken - len(data)
        if member:
            raise zlib.error("cut short")


def write(file: BinaryIO, chunks: Iterable[bytes], compress: bool) -> None:
    with gzip.GzipFile("", "wb", 6, file, 0) if compress else nullcontext(file) as out:
        out.writelines(chunks)
