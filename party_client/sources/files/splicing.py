"""Replaces ranges in a stream of bytes, and leaves every other byte as it is."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from party_client.sources.undo_record import Splice

_CR, _LF = b"\r\n"


def by_lines(
    chunks: Iterable[bytes], edits: Sequence[tuple[range, bytes]]
) -> tuple[list[Splice], int]:
    """Turn edits of lines, counted from 1, into splices. Also returns the stream's length.

    A replaced line keeps its line end. A line whose new text is empty is removed with it.
    """
    wanted = np.unique([number for lines, _ in edits for number in (lines.start, lines.stop)])
    # For each wanted line: where the text of the one before it ends, and where it starts.
    bounds, line, length, held = {1: (0, 0)}, 2, 0, b""
    for chunk in chain(filter(None, chunks), [b""]):
        # A last CR may be half of a CRLF.
        data, held = held + chunk, b"\r" * chunk.endswith(b"\r")
        text = np.frombuffer(data, np.uint8, len(data) - len(held))
        is_cr, is_lf = text == _CR, text == _LF
        is_crlf = is_lf & np.append(False, is_cr)[:-1]
        ends = np.flatnonzero(is_lf | (is_cr & ~np.append(is_lf, False)[1:]))
        for number in wanted[(line <= wanted) & (wanted < line + len(ends))].tolist():
            end = int(ends[number - line])
            bounds[number] = length + end - int(is_crlf[end]), length + end + 1
        line, length = line + len(ends), length + len(text)
    return [
        Splice(bounds[lines.start][1], bounds.get(lines.stop, (length, length))[not new], new)
        for lines, new in edits
    ], length


def spliced(
    chunks: Iterable[bytes], splices: Iterable[Splice], reverse: list[Splice]
) -> Iterator[bytes]:
    """Apply the splices, which are in order, and add to `reverse` those that undo them."""
    stream, rest, position, growth = iter(chunks), memoryview(b""), 0, 0

    def up_to(offset: int) -> Iterator[bytes]:
        nonlocal rest, position
        while position < offset:
            while not rest:
                rest = memoryview(next(stream))
            piece, rest = rest[: offset - position], rest[offset - position :]
            position += len(piece)
            yield bytes(piece)

    for start, stop, text in splices:
        yield from up_to(start)
        gone = b"".join(up_to(stop))
        yield text
        reverse.append(Splice(start + growth, start + growth + len(text), gone))
        growth += len(text) - len(gone)
    yield bytes(rest)
    yield from stream
