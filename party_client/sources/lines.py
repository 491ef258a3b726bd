"""A file in which each line is an item. Line ends and empty lines are not part of any item."""

import codecs
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from party_client.sources.text import BINARY, TextFile
from shared.errors import InputError
from shared.items import Items
from shared.text import printable


class Lines:
    def __init__(self, file: TextFile) -> None:
        self.file = file

    def read(self) -> Iterator[Items]:
        return map(split_lines, self.file.read())

    def add(self, items: Sequence[bytes], output: Path | None) -> None:
        marked = self.file.encoding != BINARY
        for item in items:
            whole = item and b"\n" not in item and b"\r" not in item
            if not whole or (marked and item.startswith(codecs.BOM_UTF8)):
                raise InputError(
                    f"another party's item '{printable(item, 60)}' cannot be a line of "
                    f"{self.file.name}",
                    "Nothing was written. Remove the item where it is held.",
                )
        self.file.add(self.file.newline.join([*items, b""]), output)


def split_lines(block: bytes) -> Items:
    text = np.frombuffer(block, np.uint8)
    is_end = text == ord("\n")
    if b"\r" in block:
        is_end |= text == ord("\r")
    breaks = np.flatnonzero(is_end)
    starts, ends = np.empty((2, len(breaks) + 1), np.uint32)
    starts[0], starts[1:] = 0, breaks + 1
    ends[:-1], ends[-1] = breaks, len(block)
    return Items(block, starts, ends).take(ends > starts)
