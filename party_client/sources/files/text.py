"""Reads whole lines from a text file, and appends to it, while others may be writing it."""

import contextlib
import gzip
import os
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from party_client.sources.files import append, gzipped, locking
from party_client.sources.files.encoding import BINARY, Text, codec_name
from party_client.sources.files.fingerprint import file_fingerprint
from party_client.sources.files.intent import Intent
from party_client.sources.files.output import new_file
from party_client.sources.files.read_prefix import ReadPrefix
from party_client.sources.files.rewind import Rewindable
from party_client.sources.waiting import Busy
from setrelay.errors import InputError
from setrelay.text import reason

_BLOCK_BYTES = 1 << 20


class TextFile:
    """A text file, or standard input if `name` is '-'. Call `read` first, to detect its format."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self.name = "standard input" if name == "-" else name
        self.path = Path(name)
        self._is_stdin = name == "-"
        self._encoding = codec_name(encoding or "utf-8")
        self.text = Text(self.name, self._encoding)
        self._inflater: gzipped.Inflater | None = None
        self._prefix: ReadPrefix | None = None
        self._opened = 0
        self._reading: ReadPrefix | None = None
        self._kept: Rewindable | None = None

    def require_text(self, format_: str) -> None:
        if self._encoding == BINARY:
            raise InputError(
                f"{self.name} is read as {format_}, which cannot be binary",
                "Name its encoding, such as --encoding cp1252, or give --format lines.",
            )

    def check_appendable(self) -> None:
        with self.errors("open"):
            if not self._is_stdin and self.path.is_dir():
                raise IsADirectoryError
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
        assert self._prefix
        return self._prefix.length

    @property
    def is_gzipped(self) -> bool:
        return self._inflater is not None

    def fingerprint(self) -> str | None:
        return file_fingerprint(0 if self._is_stdin else self.path)

    def with_path(self, path: Path) -> "TextFile":
        """The file at `path`, with this one's encoding, and this one's name in messages."""
        other = TextFile(str(path), self._encoding)
        other.name = self.name
        return other

    def refuse_unfinished_line(self) -> None:
        if self.text.is_unfinished:
            raise self._unfinished_line()

    def is_as_read(self, whole_lines: bool) -> bool:
        if self._prefix is None:  # a pipe
            return True
        if whole_lines:
            self.refuse_unfinished_line()
        with self.errors("read"), self.path.open("rb") as file:
            if who := locking.writer_in_place(file.fileno()):
                raise locking.open_for_writing(who, self.name, "and may be saving it")
            return not self._prefix.is_touched(file.fileno())

    def keep_text(self) -> None:
        """Make `read` keep the text for `copy`: a file may change, and a pipe is read only once."""
        self._kept = Rewindable(())

    def read(self, lock: int | None = None) -> Iterator[bytes]:
        """The text from its start, in blocks of whole lines. `lock` is the file, if locked."""
        if self._kept is None:
            return self._read(lock)
        self._kept = Rewindable(self._read(lock))
        return self._kept.peek()

    def has_only_grown(self, lock: int, thorough: bool) -> bool:
        """Whether the locked file is unchanged, but for appended lines that `read_on` can read."""
        prefix = self._prefix
        if not (prefix and (prefix.is_intact(lock) if thorough else prefix.looks_intact(lock))):
            return False
        can_go_on = prefix.length and self.text.is_ended and not self._inflater
        return bool(can_go_on) or os.fstat(lock).st_size == prefix.length

    def read_on(self, lock: int) -> Iterator[bytes]:
        assert self._prefix
        yield from self.text.take(self._prefix.read_on(lock, _BLOCK_BYTES))
        yield from self._last_line(lock)

    def forget(self) -> None:
        """Discard what was read, so that the next write reads the file from its start."""
        self._prefix = None

    def is_being_written(self) -> bool:
        with contextlib.suppress(OSError):
            if not self._is_stdin and self.path.is_file():
                with self.path.open("rb") as file:
                    changed = self._opened and os.fstat(file.fileno()).st_ctime_ns != self._opened
                    return bool(changed) or locking.has_writer(file.fileno())
        return False

    def append(
        self,
        lock: int,
        lines: bytes,
        multiline: bool,
        catch_up: Callable[[], None],
        recorded: Callable[[bytes], contextlib.AbstractContextManager[None]],
    ) -> None:
        """Append whole lines to the locked file, unless `catch_up` raises at the last moment.

        `multiline` says that an item spans lines, so a cut at a line end may tear one. `recorded`
        is given the bytes to be stored, and its block surrounds the write.
        """
        assert self._prefix
        text, prefix, was_ended = self.text, self._prefix, self.text.is_ended
        payload, newline = text.encode(lines), text.encode(text.newline)
        payload = payload if was_ended else newline + payload
        self.refuse_unfinished_line()
        who = locking.writer_in_place(lock)
        if who or (self._inflater and locking.has_writer(lock)):
            raise locking.open_for_writing(who, self.name, "and could corrupt added lines")
        if self._inflater:
            payload = gzip.compress(payload, mtime=0)
            if self._inflater.end < prefix.length:
                os.truncate(self.path, self._inflater.end)
                raise locking.rewritten(self.path)

        def final_size() -> int:
            catch_up()
            if text.is_unfinished or text.is_ended != was_ended:
                raise self._unfinished_line()
            return prefix.length

        boundary = b"" if self._inflater or multiline else newline
        with recorded(payload):
            append.append(self.path, lock, Intent(prefix.length, boundary, payload), final_size)
            # An editor may have saved its own copy in the meantime, without these lines.
            if not os.path.samestat(self.path.stat(), os.fstat(lock)):
                raise locking.rewritten(self.path)

    def copy(self, lines: bytes, output: Path) -> None:
        """Write the file as it was read, and then `lines`."""
        assert self._kept is not None
        text = self.text
        addition = text.encode(lines if text.is_ended or not lines else text.newline + lines)
        chunks = chain([text.mark], map(text.encode, self._kept.peek()), [addition])
        with new_file(output) as file:
            gzipped.write(file, chunks, compress=output.suffix == ".gz")

    @contextlib.contextmanager
    def errors(self, action: str) -> Iterator[None]:
        try:
            yield
        except zlib.error:
            raise InputError(f"{self.name} is a damaged gzip file", "Restore it.") from None
        except OSError as error:
            raise self.error(error, action) from None

    def error(self, error: OSError, action: str) -> InputError:
        if isinstance(error, IsADirectoryError) and self.path.is_dir():
            return InputError(
                f"{self.name} is a directory, not a file",
                "Name a file in it, or compare a list of its files, as made there by: "
                "find . -type f -exec sha256sum {} +",
            )
        hint = "Check the path. To start from nothing, create an empty file."
        if not isinstance(error, FileNotFoundError):
            hint = "Fix that and run again. No line of the file was lost."
        return InputError(f"cannot {action} {self.name}: {reason(error)}", hint)

    def _read(self, lock: int | None) -> Iterator[bytes]:
        self.text, self._prefix = Text(self.name, self._encoding), None
        with self.errors("read"), self._open(lock) as file:
            descriptor = file.fileno()
            if self._is_stdin or not stat.S_ISREG(os.fstat(descriptor).st_mode):
                yield from self._from_start(iter(lambda: file.read(_BLOCK_BYTES), b""))
                yield from self.text.finish()
                return
            prefix = self._reading = ReadPrefix(descriptor)
            stop = append.intact_length(self.path) if lock is None else None
            yield from self._from_start(prefix.read_on(descriptor, _BLOCK_BYTES, stop))
            if prefix.is_touched(descriptor) and not prefix.is_intact(descriptor):
                raise locking.rewritten(self.path)
            self._prefix = prefix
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
        """The last line if it has no line end, unless another program may still be writing it."""
        assert self._prefix
        # The size is checked last, to catch a writer that has just finished and closed the file.
        if not self.text.is_unfinished or not (
            locking.has_writer(descriptor) or os.fstat(descriptor).st_size > self._prefix.length
        ):
            yield from self.text.finish()

    def _unfinished_line(self) -> Busy:
        return Busy(
            f"another program has {self.name} open for writing, and its last line has no end yet",
            "Nothing was written. Run again when it has ended the line or closed the file.",
        )
