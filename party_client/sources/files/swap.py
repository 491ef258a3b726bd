"""Replaces a user's file by a draft atomically, without losing a concurrent write."""

import ctypes
import errno
import fcntl
import os
import secrets
import time
from pathlib import Path

from party_client.sources.files import locking
from party_client.sources.files.output import copy_metadata, sync_directory
from party_client.sources.waiting import Busy, retrying
from setrelay.errors import InputError

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_MOUNTED = (errno.EBUSY, errno.EXDEV)
# A program that has looked the old file up may not have it open yet.
_SECONDS_TO_OPEN = 0.03


def can_replace(draft: Path, real: Path) -> bool:
    """Copy the file's owner, mode and attributes to the draft. True if it can then replace it."""
    if draft.parent != real.parent or real.stat().st_nlink > 1:
        return False
    copy_metadata(real, draft)
    return _metadata(draft) == _metadata(real)


def swap(draft: Path, real: Path, lock: int, length: int, patience: float) -> bool:
    """Replace the locked file, of which the draft covers `length` bytes. False if it is a mount."""
    with locking.locked(draft):
        before = os.fstat(lock)
        if not os.path.samestat(real.stat(), before):
            raise locking.rewritten(real)
        try:
            is_exchanged = _exchange(draft, real)
        except OSError as error:
            if error.errno in _MOUNTED:
                return False
            raise
        if is_exchanged and not os.path.samestat(draft.stat(), before):
            _exchange(draft, real)  # An editor had just saved.
            raise locking.rewritten(real)
        sync_directory(real.parent)
        # Whoever waits for this lock has the old file open.
        fcntl.flock(lock, fcntl.LOCK_UN)
        time.sleep(_SECONDS_TO_OPEN)
        _copy_late_appends(lock, before, length, real, draft, patience)
    return True


def _copy_late_appends(
    old: int, before: os.stat_result, length: int, real: Path, name: Path, patience: float
) -> None:
    """Copy to the new file what a program appended to the old one during the swap."""
    try:
        retrying(lambda: locking.refuse_writers(old, str(real)), patience)
        now = os.fstat(old)
        if now.st_size == length and now.st_mtime_ns == before.st_mtime_ns:
            return
        if now.st_size > length and os.pread(old, 1, length - 1) in (b"\n", b"\r", b"\0"):
            with real.open("ab") as file:
                file.write(os.pread(old, now.st_size - length, length))
                file.flush()
                os.fsync(file.fileno())
            return
    except (Busy, OSError):
        pass
    kept = name.with_name(f".setrelay-kept-{secrets.token_hex(4)}")
    if name.exists():
        name.rename(kept)
    else:
        kept.touch(0o600)
        kept.write_bytes(os.pread(old, os.fstat(old).st_size, 0))
    raise InputError(
        f"{real} is repaired, but another program opened the old file just as it was replaced",
        f"Its writes go to {kept}. Copy them back, and have the program open {real} again.",
    )


def _exchange(draft: Path, real: Path) -> bool:
    """Swap two names atomically. If the system cannot, rename the draft and return False."""
    if renameat2 := getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None):
        if not renameat2(
            _AT_FDCWD, os.fsencode(draft), _AT_FDCWD, os.fsencode(real), _RENAME_EXCHANGE
        ):
            return True
        if (code := ctypes.get_errno()) not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
            raise OSError(code, os.strerror(code))
    draft.replace(real)
    return False


def _metadata(path: Path) -> tuple[object, ...]:
    status = path.stat()
    try:
        attributes = {name: os.getxattr(path, name) for name in os.listxattr(path)}
    except (OSError, AttributeError):
        attributes = {}
    return status.st_uid, status.st_gid, status.st_mode, attributes
