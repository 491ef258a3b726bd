"""Text encodings: turns a file's bytes into whole lines of UTF-8, and back."""

import codecs
import re
from collections.abc import Iterable, Iterator

import numpy as np

from setrelay.errors import InputError, LimitExceeded
from setrelay.protocol.limits import MAX_ITEM
from setrelay.text import printable

BINARY = "binary"

_SQLITE_MAGIC = b"SQLite format 3\0"
# The magic number, and the first byte of a page or of the footer. A line may well begin PAR1.
_PARQUET_MAGIC = b"PAR1\x15"
_LINE_END = re.compile(rb"\r\n?|\n")
_BOM_AT_LINE_START = re.compile(rb"(?:^|(?<=[\r\n]))(?:\xef\xbb\xbf)+")
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WITHOUT_MARK = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}
_ENCODING_HINT = "Name its encoding with --encoding, such as cp1252 or utf-16-le."


class Text:
    """An incremental decoder for one file. It detects the byte-order mark and the line end."""

    def __init__(self, name: str, encoding: str) -> None:
        self.name = name
        self.encoding = encoding
        self.newline = b"\n"
        self.mark = b""  # the byte-order mark
        self.is_ended = self.is_ascii = True
        self.lines = 0  # the line ends so far
        self.rest = b""  # the text after the last line end
        self._is_begun = False
        self._decoder: codecs.IncrementalDecoder | None = None

    @property
    def is_unfinished(self) -> bool:
        """Whether the bytes so far stop inside a line. A last CR may be half of a CRLF."""
        in_a_character = self._decoder is not None and bool(self._decoder.getstate()[0])
        ended = not self.rest or (self.newline == b"\r" and self.rest.endswith(b"\r"))
        return in_a_character or not ended

    def take(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Decode more bytes, and yield the blocks of whole lines that they complete."""
        for data in self._transcoded(chunks):
            cut = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
            if cut:
                yield self._keep(b"".join((self.rest, memoryview(data)[:cut])))
                self.rest = b""
            self.rest += data[cut:]
            if len(self.rest) > MAX_ITEM:
                raise LimitExceeded(
                    f"{self._place(b'')} is over the limit of {MAX_ITEM:,} bytes for a line"
                )

    def finish(self) -> Iterator[bytes]:
        """Yield a last line that has no line end. Only for a file that nobody is writing."""
        rest, self.rest = self.rest + self._decoded(b"", final=True), b""
        if rest:
            yield self._keep(rest)

    def encode(self, text: bytes) -> bytes:
        if self.encoding == BINARY:
            return text
        try:
            decoded = text.decode()
            encoded = decoded.encode(self.encoding)
            # Some codecs write a look-alike, which would be a new item in the next round.
            again = encoded.decode(self.encoding)
            if b"\0" not in text and again == decoded:
                return encoded
            pairs = enumerate(zip(decoded, again, strict=False))
            fault = len(
                decoded[: next((i for i, (a, b) in pairs if a != b or a == "\0"), 0)].encode()
            )
        except UnicodeDecodeError as error:
            fault = error.start
        except UnicodeEncodeError as error:
            fault = len(error.object[: error.start].encode())
        line = _LINE_END.split(text[:fault])[-1] + _LINE_END.split(text[fault:], 1)[0]
        raise InputError(
            f"{self.name} is {self.encoding} text, which cannot hold '{printable(line, 60)}'",
            "Nothing was written. Save the file as UTF-8. Plain lines may use --encoding binary.",
        )

    def _transcoded(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        chunks = iter(chunks)
        if not self._is_begun:
            opening = b""
            while len(opening) < len(_SQLITE_MAGIC) and (more := next(chunks, None)) is not None:
                opening += more
            self._is_begun = bool(opening)
            yield self._decoded(self._without_mark(opening))
        yield from map(self._decoded, chunks)

    def _without_mark(self, opening: bytes) -> bytes:
        if opening.startswith(_SQLITE_MAGIC):
            raise InputError(
                f"{self.name} is a SQLite database",
                "Write each database as sqlite:///FILE, and give --all-tables or --table NAME.",
            )
        if opening.startswith(_PARQUET_MAGIC):
            raise InputError(
                f"{self.name} is a Parquet file, which setrelay cannot read",
                "Export it as CSV or JSON Lines, or load it into a table.",
            )
        if self.encoding != BINARY:
            self.mark = next((mark for mark in _MARKS if opening.startswith(mark)), b"")
            self.encoding = _MARKS.get(self.mark, self.encoding)
        plain = self.encoding in (BINARY, "utf-8")
        self._decoder = None if plain else codecs.getincrementaldecoder(self.encoding)()
        return opening[len(self.mark) :]

    def _decoded(self, data: bytes, final: bool = False) -> bytes:
        try:
            return self._decoder.decode(data, final).encode() if self._decoder else data
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(self.encoding, "replace")
            raise self._invalid(before.encode()) from None

    def _keep(self, block: bytes) -> bytes:
        if not self.lines and (line_end := _LINE_END.search(block)):
            self.newline = line_end.group()
        if self.encoding != BINARY:
            if (nul := block.find(b"\0")) >= 0:
                raise InputError(f"{self._place(block[:nul])} has a NUL byte", _ENCODING_HINT)
            if not block.isascii():
                self.is_ascii = False
                try:
                    block.decode()
                except UnicodeDecodeError as error:
                    raise self._invalid(block[: error.start]) from None
                # Files joined with `cat` have marks in the middle.
                if codecs.BOM_UTF8 in block:
                    block = _BOM_AT_LINE_START.sub(b"", block)
        self.lines += line_ends(block)
        self.is_ended = block.endswith((b"\n", b"\r"))
        return block

    def _place(self, before: bytes) -> str:
        return f"line {self.lines + line_ends(before) + 1:,} of {self.name}"

    def _invalid(self, before: bytes) -> InputError:
        return InputError(f"{self._place(before)} is not valid {self.encoding}", _ENCODING_HINT)


def line_ends(block: bytes) -> int:
    feeds = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
    return feeds + block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else feeds


def codec_name(encoding: str) -> str:
    if encoding == BINARY:
        return BINARY
    try:
        "\n".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"'{encoding}' is not a known text encoding", _ENCODING_HINT) from None
    name = codecs.lookup(encoding).name
    return _WITHOUT_MARK.get(name, name)
