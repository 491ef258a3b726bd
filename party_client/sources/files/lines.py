"""A file in which each line is an item. Line ends and empty lines are not part of any item."""

import codecs
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from party_client.sources.additions import unfit_item
from party_client.sources.files.base import FileSource
from party_client.sources.files.comments import without_comments
from party_client.sources.files.encoding import BINARY, line_ends
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices
from setrelay.errors import InputError


class Lines(FileSource):
    """A source of plain lines."""

    def parse(self, blocks: Iterable[bytes]) -> Iterator[Items]:
        try:
            for lines in map(split_lines, blocks):
                items = without_comments(lines, self.comment)
                self.lines_at = partial(lines_at, items, self.file.text.lines)
                yield items
        except InputError as error:
            if "--encoding" not in error.hint:
                raise
            # Only plain lines can be binary.
            hint = f"{error.hint} To take the bytes as they are, give --encoding binary."
            raise InputError(error.cause, hint) from None

    def lines_for(self, items: Sequence[bytes]) -> Sequence[bytes]:
        # One search of all the items together usually saves the loop.
        joined = b"".join(items)
        if not all(items) or any(part in joined for part in (b"\n", b"\r", codecs.BOM_UTF8)):
            for item in items:
                marked = self.file.text.encoding != BINARY and item.startswith(codecs.BOM_UTF8)
                if not item or marked or b"\n" in item or b"\r" in item:
                    raise unfit_item(item, f"a line of {self.name}")
        return items


def split_lines(block: bytes) -> Items:
    text = np.frombuffer(block, np.uint8)
    is_end = text == ord("\n")
    if b"\r" in block:
        is_end |= text == ord("\r")
    breaks = np.flatnonzero(is_end)
    starts, ends = np.empty((2, len(breaks) + 1), np.uint32)
    starts[0], starts[1:] = 0, breaks + 1
    ends[:-1], ends[-1] = breaks, len(block)
    lines, filled = Items(block, starts, ends), ends > starts
    return lines.take(slice(-1) if filled[:-1].all() and not filled[-1] else filled)


def lines_at(lines: Items, through: int, places: Indices) -> list[range]:
    """The numbers of some of a block's lines. `through` counts line ends up to the block's end."""
    found, number, offset = [], through - line_ends(lines.data) + 1, 0
    for start in lines.starts[places].tolist():
        number, offset = number + line_ends(lines.data[offset:start]), start
        found.append(range(number, number + 1))
    return found
