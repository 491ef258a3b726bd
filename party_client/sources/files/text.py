"""A text file that other programs may be writing: reads its whole lines, and adds to them."""

import contextlib
import gzip
import os
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO, cast

from party_client.index.spool import Spool
from party_client.index.tags import StoredItems
from party_client.sources.files import append, gzipped, others
from party_client.sources.files.encoding import BINARY, Text, codec_name
from party_client.sources.files.intent import Intent
from party_client.sources.files.output import new_file
from party_client.sources.files.seen import Seen
from party_client.sources.waiting import Busy
from setrelay.algebra.items import Items
from setrelay.errors import InputError
from setrelay.text import reason

_BLOCK_BYTES = 1 << 20


class TextFile:
    """`name` is a path, or '-' for standard input. `read` comes first: it learns the form."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self.name = "standard input" if name == "-" else name
        self.path = Path(name)
        self._is_stdin = name == "-"
        self._encoding = codec_name(encoding or "utf-8")
        self.text = Text(self.name, self._encoding)
        self._inflater: gzipped.Inflater | None = None
        self._seen: Seen | None = None
        self._opened = 0
        self._reading: Seen | None = None
        self._kept: list[StoredItems] | None = None

    def require_text(self, format_: str) -> None:
        if self._encoding == BINARY:
            raise InputError(
                f"{self.name} is read as {format_}, which cannot be binary",
                "Name its encoding, such as --encoding cp1252, or give --format lines.",
            )

    def check_appendable(self) -> None:
        with self.errors("open"):
            if not self._is_stdin and self.path.is_dir():
                raise InputError(f"{self.name} is a directory", "Give a file.")
            if self._is_stdin or not stat.S_ISREG(self.path.stat().st_mode):
                raise InputError(
                    f"cannot add to {self.name}: it is not a regular file",
                    "Give a file, or write the union elsewhere with --output.",
                )

    @property
    def share_read(self) -> float | None:
        return self._reading.share if self._reading else None

    @property
    def length(self) -> int:
        """How many of its bytes have been read."""
        assert self._seen
        return self._seen.length

    @property
    def is_gzipped(self) -> bool:
        return self._inflater is not None

    def twin(self, path: Path) -> "TextFile":
        """Another file, read in the same way and under this one's name."""
        twin = TextFile(str(path), self._encoding)
        twin.name = self.name
        return twin

    def refuse_unfinished_line(self) -> None:
        if self.text.is_unfinished:
            raise self._in_mid_line()

    def is_as_read(self, whole_lines: bool) -> bool:
        if self._seen is None:  # a pipe
            return True
        if whole_lines:
            self.refuse_unfinished_line()
        with self.errors("read"), self.path.open("rb") as file:
            if who := others.writer_in_place(file.fileno()):
                cause = f"{who} has {self.name} open for writing, and may be saving it"
                raise Busy(cause, "Nothing was written. Run again when it has closed the file.")
            return not self._seen.is_touched(file.fileno())

    def keep_text(self) -> None:
        """For `copy`. The file may change meanwhile, and standard input cannot be read again."""
        self._kept = []

    def read(self, lock: int | None = None) -> Iterator[bytes]:
        """The text from its start, in blocks of whole lines. `lock` is the file, if locked."""
        spool = Spool()
        if (kept := self._kept) is not None:
            kept.clear()
        for block in self._read(lock):
            if kept is not None:
                kept.append(spool.keep(Items.of([block])))
            yield block

    def has_only_grown(self, lock: int, thorough: bool) -> bool:
        """Whether the locked file is what was read and, at most, lines that `read_on` can give."""
        seen = self._seen
        if not (seen and (seen.is_intact(lock) if thorough else seen.looks_intact(lock))):
            return False
        can_go_on = seen.length and self.text.is_ended and not self._inflater
        return bool(can_go_on) or os.fstat(lock).st_size == seen.length

    def read_on(self, lock: int) -> Iterator[bytes]:
        assert self._seen
        yield from self.text.take(self._seen.read_on(lock, _BLOCK_BYTES))
        yield from self._last_line(lock)

    def forget(self) -> None:
        """Only `read` can tell what the file holds now."""
        self._seen = None

    def is_being_written(self) -> bool:
        with contextlib.suppress(OSError):
            if not self._is_stdin and self.path.is_file():
                with self.path.open("rb") as file:
                    changed = self._opened and os.fstat(file.fileno()).st_ctime_ns != self._opened
                    return bool(changed) or others.has_writer(file.fileno())
        return False

    def append(self, lock: int, lines: bytes, multiline: bool, look: Callable[[], None]) -> None:
        """Append whole lines to the locked file, unless `look` raises at the last moment.

        `multiline` says that an item spans lines, so a cut at a line end may tear one.
        """
        assert self._seen
        text, seen, was_ended = self.text, self._seen, self.text.is_ended
        payload, newline = text.encode(lines), text.encode(text.newline)
        payload = payload if was_ended else newline + payload
        self._check_writers(lock)
        if self._inflater:
            payload = gzip.compress(payload, mtime=0)
            if self._inflater.end < seen.length:
                os.truncate(self.path, self._inflater.end)
                raise append.replaced(self.path)

        def last_look() -> int:
            look()
            if text.is_unfinished or text.is_ended != was_ended:
                raise self._in_mid_line()
            return seen.length

        boundary = b"" if self._inflater or multiline else newline
        append.append(self.path, lock, Intent(seen.length, boundary, payload), last_look)
        # An editor may have saved its own copy in the meantime, without these lines.
        if not os.path.samestat(self.path.stat(), os.fstat(lock)):
            raise append.replaced(self.path)

    def copy(self, lines: bytes, output: Path) -> None:
        """Write the file as it was read, and then `lines`."""
        assert self._kept is not None
        text = self.text
        addition = text.encode(lines if text.is_ended or not lines else text.newline + lines)
        with new_file(output) as file, contextlib.ExitStack() as stack:
            if output.suffix == ".gz":
                file = cast(BinaryIO, stack.enter_context(gzip.GzipFile("", "wb", 6, file, 0)))
            file.write(text.mark)
            for block in self._kept:
                file.writelines(map(text.encode, block.take(slice(None))))
            file.write(addition)

    @contextlib.contextmanager
    def errors(self, action: str) -> Iterator[None]:
        try:
            yield
        except zlib.error:
            raise InputError(f"{self.name} is a damaged gzip file", "Restore it.") from None
        except OSError as error:
            hint = "Check the path. To start from nothing, create an empty file."
            if not isinstance(error, FileNotFoundError):
                hint = "Put that right and run again. No line of the file was lost."
            raise InputError(f"cannot {action} {self.name}: {reason(error)}", hint) from None

    def _read(self, lock: int | None) -> Iterator[bytes]:
        self.text, self._seen = Text(self.name, self._encoding), None
        with self.errors("read"), self._open(lock) as file:
            descriptor = file.fileno()
            if self._is_stdin or not stat.S_ISREG(os.fstat(descriptor).st_mode):
                yield from self._from_start(iter(lambda: file.read(_BLOCK_BYTES), b""))
                yield from self.text.finish()
                return
            seen = self._reading = Seen(descriptor)
            stop = append.sound_length(self.path) if lock is None else None
            yield from self._from_start(seen.read_on(descriptor, _BLOCK_BYTES, stop))
            if seen.is_touched(descriptor) and not seen.is_intact(descriptor):
                raise append.replaced(self.path)
            self._seen = seen
            yield from self._last_line(descriptor) if stop is None else self.text.finish()

    def _open(self, lock: int | None) -> contextlib.AbstractContextManager[BinaryIO]:
        if self._is_stdin:
            if sys.stdin is None:
                raise InputError("standard input is closed")
            return contextlib.nullcontext(sys.stdin.buffer)
        file = self.path.open("rb") if lock is None else os.fdopen(lock, "rb", closefd=False)
        self._opened = os.fstat(file.fileno()).st_ctime_ns
        return file

    def _from_start(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        first = next(chunks, b"")
        zipped = first.startswith(gzipped.MAGIC) or (not first and self.name.endswith(".gz"))
        self._inflater, chunks = gzipped.Inflater() if zipped else None, chain([first], chunks)
        return self.text.take(
            self._inflater.inflate(chunks, _BLOCK_BYTES) if self._inflater else chunks
        )

    def _last_line(self, descriptor: int) -> Iterator[bytes]:
        """A last line with no line end counts only if no one may be in the middle of it."""
        assert self._seen
        # In this order: a writer that has closed the file since has made it longer.
        if not self.text.is_unfinished or not (
            others.has_writer(descriptor) or os.fstat(descriptor).st_size > self._seen.length
        ):
            yield from self.text.finish()

    def _check_writers(self, lock: int) -> None:
        self.refuse_unfinished_line()
        who = others.writer_in_place(lock)
        if who or (self._inflater and others.has_writer(lock)):
            raise Busy(
                f"{who or 'another program'} has {self.name} open for writing, "
                "and would spoil lines that were added",
                "Nothing was written. Run again when it has closed the file.",
            )

    def _in_mid_line(self) -> Busy:
        return Busy(
            f"another program has {self.name} open for writing, and its last line has no end yet",
            "Nothing was written. Run again when it has ended the line or closed the file.",
        )
