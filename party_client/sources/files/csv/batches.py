"""Parses CSV into items a block at a time: in C, with a fallback to Python for odd records."""

import io
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from party_client.sources.files.comments import without_comments
from party_client.sources.files.csv.header import Header
from party_client.sources.files.csv.layout import CsvLayout
from party_client.sources.rows import native
from setrelay.algebra.items import CHUNK_BYTES, Items
from setrelay.algebra.keys import Indices

# The Python reader. Given lines and the first one's number, it yields each row's item and lines.
Reader = Callable[[Iterable[str], int], Iterator[tuple[bytes, range]]]

# A record that is open for longer probably lacks a quote, and the Python reader says where.
_LONGEST_RECORD = 4 * CHUNK_BYTES


class Batches:
    """A parser of the rows below a CSV file's header."""

    lines_at: Callable[[Indices], list[range]]  # as in FileSource

    def __init__(self, layout: CsvLayout, header: Header, reader: Reader) -> None:
        # The last row's text and line number, unless the Python reader parsed the last batch.
        self.last: tuple[bytes, int] | None = None
        self._layout, self._reader = layout, reader
        order, _ = header.shape(header.optional)
        self._heads = native.heads_of(header.names[place] for place in order)
        self._order = np.array([~i if i in header.optional else i for i in order], np.int32)
        self._dialect = layout.delimiter.encode(), layout.quotes, layout.spaced
        self._first_name = header.written[0].encode()

    def of(self, blocks: Iterable[bytes], line: int, skip: int = 0) -> Iterator[Items]:
        """Parse the blocks, skipping `skip` lines. The next line has the number `line`."""
        layout, rest = self._layout, b""
        blocks = _after(skip, map(_with_line_feeds, blocks))
        fits = layout.delimiter.isascii() and self._heads and layout.width <= native.MAX_COLUMNS
        while fits and native.is_in_use() and len(rest) < _LONGEST_RECORD:
            if (block := next(blocks, None)) is None:
                break
            text, comment = rest + block, (layout.comment or "").encode()
            ends = np.frombuffer(native.c.csv_ends(text, self._dialect, comment), np.uint32)
            bounds = np.append(np.uint32(0), ends)
            feeds = np.flatnonzero(np.frombuffer(text, np.uint8, bounds[-1]) == ord("\n"))
            records = without_comments(Items(text, bounds[:-1], ends), layout.comment)
            yield self._items(records, line + feeds.searchsorted(records.starts))
            rest, line = text[bounds[-1] :], line + len(feeds)
        for batch, lines in _gathered(self._reader(lines_of(chain([rest], blocks)), line)):
            self.last, self.lines_at = None, partial(_chosen, lines)
            yield batch

    def _items(self, records: Items, lines: Indices) -> Items:
        def record(place: int) -> tuple[bytes, int]:
            return records.data[records.starts[place] : records.ends[place]], int(lines[place])

        def item(place: int) -> bytes:
            text, line = record(place)
            return b"".join(found for found, _ in self._reader(lines_of([text]), line))

        def span(place: int) -> range:
            text, line = record(place)
            return range(line, line + text.removesuffix(b"\n").count(b"\n") + 1)

        shape = self._layout.width, self._order.tobytes(), self._first_name
        items = native.made(
            len(records),
            lambda: native.c.of_csv(native.batch(records), self._heads, self._dialect, *shape),
            lambda places: list(map(item, places)),
        )
        if len(filled := np.flatnonzero(items.lengths)):
            self.last = record(filled[-1])
        self.lines_at = lambda places: list(map(span, filled[places]))
        return items.take(filled)


def lines_of(blocks: Iterable[bytes]) -> Iterator[str]:
    """Split blocks into lines. Every line end becomes LF, inside quotes too."""
    return chain.from_iterable(io.StringIO(block.decode(), newline=None) for block in blocks)


def _with_line_feeds(block: bytes) -> bytes:
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _after(count: int, blocks: Iterable[bytes]) -> Iterator[bytes]:
    for block in blocks:
        *skipped, rest = block.split(b"\n", count)
        if not (count := count - len(skipped)):
            yield rest


def _gathered(rows: Iterable[tuple[bytes, range]]) -> Iterator[tuple[Items, list[range]]]:
    batch: list[bytes] = []
    spans, size = [], 0
    for item, lines in rows:
        batch.append(item)
        spans.append(lines)
        if (size := size + len(item)) >= CHUNK_BYTES:
            yield Items.of(batch), spans
            batch, spans, size = [], [], 0
    if batch:
        yield Items.of(batch), spans


def _chosen(spans: list[range], places: Indices) -> list[range]:
    return [spans[place] for place in places]
