"""Rewrites a file that cannot be replaced: one with hard links, or a mount point.

Both versions go into an intent record first, so that the next run can finish it after a crash.
"""

import fcntl
import os
from pathlib import Path

import numpy as np

from party_client.sources.files import intent, locking
from party_client.sources.files.intent import Intent
from setrelay.errors import InputError


def rewrite(path: Path, lock: int, old: bytes, new: bytes) -> None:
    """Overwrite `old` with `new` in the locked file, which must still begin with `old`."""
    shared = min(len(old), len(new))
    same = np.frombuffer(old, np.uint8, shared) == np.frombuffer(new, np.uint8, shared)
    offset = shared if same.all() else int(same.argmin())
    _reopen_for_writing(path, lock)
    if not _read(lock, 0).startswith(old):
        raise locking.rewritten(path)
    planned = Intent(offset, b"", new[offset:], old[offset:])
    _apply(path, lock, intent.save(path, planned), planned)


def finish(path: Path, lock: int, record: Path, pending: Intent) -> None:
    locking.refuse_writers(lock, str(path))
    _reopen_for_writing(path, lock)
    assert pending.replaced is not None
    old, new = pending.replaced, pending.payload
    # If no byte was overwritten, leave it: others may have relied on the old text since.
    if len(new) > len(old) or not _read(lock, pending.offset).startswith(old):
        _apply(path, lock, record, pending)


def _reopen_for_writing(path: Path, lock: int) -> None:
    """Reopen `lock` for writing. A write lease needs it to be the file's only descriptor."""
    descriptor = os.open(path, os.O_RDWR)
    try:
        if not os.path.sameopenfile(descriptor, lock):
            raise locking.rewritten(path)
        os.dup2(descriptor, lock, inheritable=False)
    finally:
        os.close(descriptor)
    locking.take_flock(lock, path, fcntl.LOCK_EX)
    locking.block_openers(lock)


def _apply(path: Path, descriptor: int, record: Path, planned: Intent) -> None:
    while True:
        offset, old, new = planned.offset, planned.replaced or b"", planned.payload
        now = _read(descriptor, offset)
        if (appended := _appended(now, old, new)) is None:
            raise InputError(
                f"a repair of {path} was cut short, and the file has been edited since",
                f"Check it from byte {offset:,} on, then delete {record}, which has both versions.",
            )
        if now == new + appended:
            break
        if appended:
            planned = Intent(offset, b"", new + appended, now)
            intent.replace(record, planned)
            continue
        # What needs more room comes first, so that a full disk leaves the old text whole.
        if len(new) > len(now):
            _extend(descriptor, offset + len(now), new[len(now) :], record if now == old else None)
            continue
        _write(descriptor, new, offset)
        os.fsync(descriptor)
        if os.fstat(descriptor).st_size == offset + len(now):
            os.ftruncate(descriptor, offset + len(new))
            break
    os.fsync(descriptor)
    record.unlink()


def _appended(now: bytes, old: bytes, new: bytes) -> bytes | None:
    """What others appended during a rewrite from `old` to `new`. None after any other edit."""
    shared = min(len(old), len(new))
    longer = max(old, new, key=len)[shared:]
    if now.startswith(new) and not (len(old) > shared and now.startswith(longer, shared)):
        return now[len(new) :]
    if len(now) < shared:
        return None
    # After a power cut, any of the pages may have been written.
    held, before, after = (np.frombuffer(each, np.uint8, shared) for each in (now, old, new))
    if not ((held == before) | (held == after)).all():
        return None
    if now.startswith(longer, shared):
        return now[shared + len(longer) :]
    if now.startswith(old):
        return b"" if longer.startswith(now[shared:]) else now[shared:]
    return None


def _extend(descriptor: int, size: int, data: bytes, unused_record: Path | None) -> None:
    """Append `data`. On failure, if `unused_record` is given, undo that and delete the record."""
    written = 0
    fcntl.fcntl(descriptor, fcntl.F_SETFL, os.O_APPEND)
    try:
        while written < len(data):
            written += os.write(descriptor, memoryview(data)[written:])
        os.fsync(descriptor)
    except OSError:
        if unused_record and os.fstat(descriptor).st_size == size + written:
            os.ftruncate(descriptor, size)
            unused_record.unlink()
        raise
    finally:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, 0)


def _write(descriptor: int, data: bytes, offset: int) -> None:
    written = 0
    while written < len(data):
        written += os.pwrite(descriptor, memoryview(data)[written:], offset + written)


def _read(descriptor: int, offset: int) -> bytes:
    with open(descriptor, "rb", buffering=0, closefd=False) as file:
        file.seek(offset)
        return file.readall()
