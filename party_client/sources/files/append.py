"""Appends to a user's file so that neither a crash nor another writer can lose or tear a line.

What is about to be appended goes into an intent record first. The next run finds the record,
sees how far the append got, and finishes it.
"""

import contextlib
import fcntl
import os
from collections.abc import Callable
from pathlib import Path

from party_client.sources.files import in_place, intent
from party_client.sources.files.intent import Intent
from party_client.sources.files.locking import locked, rewritten
from setrelay.errors import InputError


def append(path: Path, lock: int, planned: Intent, final_size: Callable[[], int]) -> None:
    """Append to the file that `lock` has locked. `final_size` returns the size to append at.

    It is called after the record is flushed, since the file may change during the flush.
    """
    record = intent.save(path, planned)
    with contextlib.ExitStack() as stack:
        try:
            expected = final_size()
            stack.callback(os.close, descriptor := os.open(path, os.O_RDWR | os.O_APPEND))
            if not os.path.sameopenfile(descriptor, lock):
                raise rewritten(path)
        except BaseException:
            record.unlink()
            raise
        start = _write(descriptor, planned, expected, record)
        record.unlink()
    if start < expected:
        raise InputError(
            f"{path} was truncated by another program just as lines were added to it",
            "Check its last lines, and run again.",
        )


def recover(path: Path) -> None:
    """Finish a write that a crash interrupted."""
    for record in intent.records_of(path):
        with locked(path) as lock:
            if (pending := intent.load(record)) and pending.replaced is not None:
                in_place.finish(path, lock, record, pending)
            elif pending and (torn := intent.find_tear(path, record, pending)):
                with path.open("ab") as file:
                    file.write(pending.payload[torn[1] :])
                    file.flush()
                    os.fsync(file.fileno())
            record.unlink(missing_ok=True)


def intact_length(path: Path) -> int | None:
    """Where a read-only run must stop, if the file ends in an interrupted append."""
    for record in intent.records_of(path):
        # The record may be that of a run which is appending just now.
        with locked(path, fcntl.LOCK_SH):
            if (pending := intent.load(record)) and pending.replaced is not None:
                raise InputError(
                    f"a repair of {path} was cut short", "Run sync, which finishes it."
                )
            if pending and (torn := intent.find_tear(path, record, pending)):
                return torn[0]
    return None


def _write(descriptor: int, planned: Intent, expected: int, record: Path) -> int:
    """Write the payload and return its offset. On failure, only a partial write keeps `record`."""
    payload, start, written = planned.payload, 0, 0
    try:
        while written < len(payload):
            count = os.write(descriptor, memoryview(payload)[written:])
            start = start if written else os.lseek(descriptor, 0, os.SEEK_CUR) - count
            written += count
        if start > expected:
            start = _move_before_partial_line(descriptor, expected, start, planned)
        os.fsync(descriptor)
    except OSError:
        # Undo it, unless that would cut off what another program has appended.
        if is_last := written and os.fstat(descriptor).st_size == start + written:
            os.ftruncate(descriptor, start)
        if is_last or not written:
            record.unlink()
        raise
    return start


def _move_before_partial_line(descriptor: int, expected: int, start: int, planned: Intent) -> int:
    """If another writer has just appended part of a line, move our payload in front of it.

    Appenders touch only the end of the file, so the swap is safe. Returns the payload's offset.
    """
    theirs = os.pread(descriptor, start - expected, expected)
    if planned.boundary and theirs.endswith(planned.boundary):
        return start
    fcntl.fcntl(descriptor, fcntl.F_SETFL, 0)
    os.pwrite(descriptor, planned.payload + theirs, expected)
    return expected
