"""Rewrites a file: builds the new version in a temporary file, the draft, and installs it."""

import codecs
import contextlib
import errno
import hashlib
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from party_client.sources.files import gzipped, in_place, intent, locking, splicing, swap
from party_client.sources.files.encoding import BINARY
from party_client.sources.files.text import TextFile
from party_client.sources.state import companions
from party_client.sources.undo_record import NotWritten, RunChanges, Splice
from party_client.sources.waiting import Busy
from setrelay.errors import InputError

_CHUNK_BYTES = 1 << 20


class Rewriter:
    """Rewrites a file that has just been read under its `lock`.

    Splice offsets count uncompressed bytes after the byte-order mark. An encoding whose line ends
    are not ASCII's, such as UTF-16, is converted to UTF-8 first.
    """

    def __init__(self, file: TextFile, lock: int) -> None:
        self._file, self._lock, self._length = file, lock, file.length
        encoding = file.text.encoding
        is_like_ascii = encoding == BINARY or "\r\n".encode(encoding) == b"\r\n"
        self._codec = None if is_like_ascii else encoding

    def checksum(self, appended: bytes = b"") -> bytes:
        checksum = hashlib.sha256()
        for chunk in chain(self._stored(0, self._length), [appended]):
            checksum.update(chunk)
        return checksum.digest()

    def splices(self, edits: Sequence[tuple[range, bytes]], lines: Sequence[bytes]) -> list[Splice]:
        """The splices that replace some lines by new texts, and append `lines`."""
        text = self._file.text
        encoded = [(place, self.encoded(new)) for place, new in edits]
        splices, length = splicing.by_lines(self._chunks(), encoded)
        if lines:
            is_ended = text.is_ended or (splices[-1].stop == length and not splices[-1].text)
            splices.append(Splice(length, length, self._appended(lines, is_ended)))
        return splices

    def encoded(self, text: bytes) -> bytes:
        encoded = self._file.text.encode(text)
        return text if self._codec else encoded

    def texts(self, splices: Sequence[Splice]) -> list[bytes]:
        """The texts that the splices replace, in UTF-8."""
        reverse, encoding = list[Splice](), self._file.text.encoding
        deque(splicing.spliced(self._chunks(), splices, reverse) if splices else (), 0)
        return [s.text if self._codec else s.text.decode(encoding).encode() for s in reverse]

    def unappend(self, lines: Sequence[bytes]) -> Splice:
        """The splice that takes `lines` off again, once they have been appended."""
        length = sum(map(len, self._chunks()))
        return Splice(length, length + len(self._appended(lines, self._file.text.is_ended)), b"")

    @contextlib.contextmanager
    def draft(self, splices: Iterable[Splice]) -> Iterator[tuple[Path, bytes, list[Splice]]]:
        """Write the draft. Yields its path, its checksum, and the splices that undo it."""
        path, reverse = self._file.path, list[Splice]()
        if not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, "")
        beside, elsewhere = companions(path, "draft")
        draft = beside if os.access(beside.parent, os.W_OK) else elsewhere
        draft.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        try:
            descriptor = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "r+b") as file:
                chunks = splicing.spliced(self._chunks(), splices, reverse)
                if codec := self._codec:
                    chunks = codecs.iterencode(codecs.iterdecode(chunks, "utf-8"), codec)
                gzipped.write(file, chain([self._file.text.mark], chunks), self._file.is_gzipped)
                file.seek(0)
                checksum = hashlib.file_digest(file, "sha256").digest()
                os.fsync(file.fileno())
            yield draft, checksum, reverse
        finally:
            draft.unlink(missing_ok=True)

    def put_in_place(self, draft: Path, catch_up: Callable[[], None], patience: float) -> None:
        """Replace the file by the draft. `catch_up` reads what was appended, or raises Busy."""
        file, lock, real = self._file, self._lock, self._file.path.resolve()
        can_swap = swap.can_replace(draft, real)
        catch_up()
        if (covered := file.length) > self._length:
            with draft.open("ab") as out:
                out.writelines(self._stored(self._length, covered))
                out.flush()
                os.fsync(out.fileno())
        file.refuse_unfinished_line()
        locking.refuse_writers(lock, file.name)
        if not (can_swap and swap.swap(draft, real, lock, covered, patience)):
            in_place.rewrite(
                file.path, lock, b"".join(self._stored(0, covered)), draft.read_bytes()
            )

    def _appended(self, lines: Sequence[bytes], is_ended: bool) -> bytes:
        return self.encoded(self._file.text.newline.join([*[b""] * (not is_ended), *lines, b""]))

    def _chunks(self) -> Iterator[bytes]:
        chunks, skip = self._stored(0, self._length), len(self._file.text.mark)
        if self._file.is_gzipped:
            chunks = gzipped.Inflater().inflate(chunks, _CHUNK_BYTES)
        head = b""
        while len(head) < skip:
            head += next(chunks)
        chunks = chain([head[skip:]], chunks)
        return map(str.encode, codecs.iterdecode(chunks, self._codec)) if self._codec else chunks

    def _stored(self, start: int, stop: int) -> Iterator[bytes]:
        while start < stop:
            if not (data := os.pread(self._lock, min(_CHUNK_BYTES, stop - start), start)):
                raise locking.rewritten(self._file.path)
            start += len(data)
            yield data


@contextlib.contextmanager
def recording(
    file: TextFile, lock: int, record: contextlib.AbstractContextManager[None]
) -> Iterator[None]:
    """Write within an undo `record`. A failure that left the file alone is raised as NotWritten."""
    with record:
        try:
            yield
        except (OSError, InputError) as error:
            if isinstance(error, Busy | FileNotFoundError) or not _is_untouched(file, lock):
                raise
            failure = file.error(error, "write") if isinstance(error, OSError) else error
            raise NotWritten(failure.cause, failure.hint) from None


def _is_untouched(file: TextFile, lock: int) -> bool:
    with contextlib.suppress(OSError):
        status = os.fstat(lock)
        return (
            os.path.samestat(file.path.stat(), status)
            and file.has_only_grown(lock, thorough=True)
            and status.st_size == file.length
            and not intent.records_of(file.path)
        )
    return False


def restore(file: TextFile, lock: int, run: RunChanges, patience: float) -> bool:
    """Undo a run byte for byte. Returns False if the locked file has changed since that run."""
    locking.refuse_writers(lock, file.name)
    deque(file.read(lock), 0)
    if (rewriter := Rewriter(file, lock)).checksum() != run.checksum:
        return False
    length = file.length

    def check_unchanged() -> None:
        if os.fstat(lock).st_size != length or not file.has_only_grown(lock, thorough=True):
            raise locking.rewritten(file.path)

    with rewriter.draft(run.splices) as (draft, _, _):
        rewriter.put_in_place(draft, check_unchanged, patience)
    return True
