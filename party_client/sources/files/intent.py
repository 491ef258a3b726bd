"""The record of a write that is about to happen, from which the next run can finish it."""

import mmap
import os
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

from party_client.sources.files.output import new_file, sync_directory
from party_client.sources.state import companions
from setrelay.errors import InputError
from setrelay.text import reason

_MAGIC = b"SRIN"
_APPEND, _REWRITE = 1, 2  # the versions
_HEADER = struct.Struct("<4sBQ9p")
_HEAD_BYTES = 64


@dataclass(frozen=True)
class Intent:
    """A planned write of `payload` at `offset`."""

    offset: int
    boundary: bytes  # the line end after which a partial payload is still valid, or empty
    payload: bytes
    replaced: bytes | None = None  # the bytes that it overwrites; None for an append


def records_of(path: Path) -> list[Path]:
    return list(filter(os.path.lexists, companions(path, "intent")))


def save(path: Path, intent: Intent) -> Path:
    record, fallback = companions(path, "intent")
    try:
        if not os.access(folder := record.parent, os.W_OK):
            record = fallback
            record.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(record, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except OSError as error:
        if os.path.lexists(record):
            raise InputError(
                f"another sync of {path} was cut short meanwhile", "Run again."
            ) from None
        if record != fallback:
            raise
        raise InputError(
            f"cannot keep a record of the write to {path}: the folder {folder} is read-only, "
            f"and {record.parent} cannot be used ({reason(error)})",
            "Nothing was written. Set XDG_STATE_HOME to a folder that this user may write.",
        ) from None
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(_packed(intent))
            file.flush()
            os.fsync(descriptor)
        sync_directory(record.parent)
    except OSError:
        record.unlink()
        raise
    return record


def replace(record: Path, intent: Intent) -> None:
    with new_file(record) as file:
        file.write(_packed(intent))


def _packed(intent: Intent) -> bytes:
    old = intent.replaced
    version, before = (_APPEND, b"") if old is None else (_REWRITE, len(old).to_bytes(8) + old)
    body = _HEADER.pack(_MAGIC, version, intent.offset, intent.boundary) + before + intent.payload
    return body + zlib.crc32(body).to_bytes(4, "little")


def load(record: Path) -> Intent | None:
    """Read a record. None if it is missing or incomplete: then the write had not begun."""
    if not os.path.lexists(record):
        return None
    data = record.read_bytes()
    body = data[:-4]
    if len(body) < _HEADER.size or zlib.crc32(body).to_bytes(4, "little") != data[-4:]:
        return None
    magic, version, offset, boundary = _HEADER.unpack_from(body)
    if (magic, version) == (_MAGIC, _REWRITE):
        start = _HEADER.size + 8
        stop = start + int.from_bytes(body[_HEADER.size : start])
        return Intent(offset, boundary, body[stop:], body[start:stop])
    if (magic, version) != (_MAGIC, _APPEND):
        raise InputError(f"{record} is from a newer setrelay", "Run that version once more.")
    return Intent(offset, boundary, body[_HEADER.size :])


def find_tear(path: Path, record: Path, intent: Intent) -> tuple[int, int] | None:
    """Where the unfinished payload starts in the file, and how much of it is there."""
    payload, head = intent.payload, intent.payload[:_HEAD_BYTES]
    if not path.stat().st_size:
        return None
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
        start = intent.offset
        found = data[start : start + len(head)]
        if found and not head.startswith(found):
            start = _moved_start(data, intent)
        tail = data[start : start + len(payload)]
    there = len(os.path.commonprefix([tail, payload]))  # noqa: RUF071
    if there in (0, len(payload)):
        return None
    if there == len(tail):
        return start, there
    if intent.boundary and payload[:there].endswith(intent.boundary):
        return None
    raise InputError(
        f"{path} may have a torn line at byte {start + there:,}: "
        "a sync was cut short there, and more was written after it",
        f"Check that line, then delete {record}.",
    )


def _moved_start(data: mmap.mmap, intent: Intent) -> int:
    """Where the payload starts, if another writer appended just before it was written."""
    head = intent.payload[:_HEAD_BYTES]
    if len(head) == _HEAD_BYTES and (moved := data.rfind(head)) >= 0:
        return moved
    # Less than the head may be there, at the very end, after one of that writer's line ends.
    for start in range(max(intent.offset + 1, len(data) - len(head) + 1), len(data)):
        after_a_line = data[start - len(intent.boundary) : start] == intent.boundary
        if intent.boundary and after_a_line and head.startswith(data[start:]):
            return start
    return intent.offset
