"""Locks a file, and detects other programs that have it open for writing."""

import contextlib
import errno
import fcntl
import os
import signal
import time
from collections.abc import Iterator
from pathlib import Path

from party_client.sources.waiting import Busy

# If the system cannot tell who has a file open, one unchanged for this long counts as closed.
STILL_SECONDS = 2.0
# These file systems may refuse a lease even if nobody has the file open.
_REMOTE = ("nfs", "cifs", "smb")


@contextlib.contextmanager
def locked(path: Path, kind: int = fcntl.LOCK_EX) -> Iterator[int]:
    """Open and `flock` a file. It is read-only if possible, so as not to count as a writer."""
    with contextlib.ExitStack() as stack:
        for access in (os.O_RDONLY, os.O_RDWR):
            stack.callback(os.close, descriptor := os.open(path, access))
            try:
                take_flock(descriptor, path, kind)
                break
            except OSError as error:
                # NFS locks only what is open for writing.
                if error.errno != errno.EBADF or access == os.O_RDWR:
                    raise
        yield descriptor


def take_flock(descriptor: int, path: Path, kind: int) -> None:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        raise Busy(
            f"{path} is locked by another program, with flock",
            "Nothing was written. setrelay takes that lock itself, so if it runs under "
            "flock, give flock another file.",
        ) from None


def refuse_writers(descriptor: int, name: str) -> None:
    """Raise Busy if the file is open for writing: removing a line shifts that writer's data."""
    if has_writer(descriptor):
        who = next((who for who, _ in _writers(descriptor)), None)
        raise open_for_writing(who, name, "so no line can be removed or changed")


def open_for_writing(who: str | None, name: str, consequence: str) -> Busy:
    return Busy(
        f"{who or 'another program'} has {name} open for writing, {consequence}",
        "Nothing was written. Run again when it has closed the file.",
    )


def rewritten(path: Path) -> Busy:
    return Busy(f"another program keeps rewriting {path}", "Run again when it has stopped.")


def block_openers(descriptor: int) -> None:
    """Make others' `open` wait until this is closed, if Linux grants a write lease."""
    with contextlib.suppress(OSError, AttributeError):
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_WRLCK)


def has_writer(descriptor: int) -> bool:
    """Whether anyone else has the file open for writing. This may wait for `STILL_SECONDS`."""
    if (known := _lease_is_refused(descriptor)) is not None:
        return known
    if any(True for _ in _writers(descriptor)):
        return True
    before = os.fstat(descriptor)
    time.sleep(min(STILL_SECONDS, max(0, before.st_mtime + STILL_SECONDS - time.time())))
    return os.fstat(descriptor).st_mtime_ns != before.st_mtime_ns


def writer_in_place(descriptor: int) -> str | None:
    """The process, if any, that writes without O_APPEND, and so could overwrite appended lines."""
    if _lease_is_refused(descriptor) is False:
        return None
    return next((who for who, flags in _writers(descriptor) if not flags & os.O_APPEND), None)


def _lease_is_refused(descriptor: int) -> bool | None:
    """Whether Linux refuses a read lease, which means that there is a writer. None if unknown."""
    if not hasattr(fcntl, "F_SETLEASE"):
        return None
    try:
        # If a writer opened the file now, the default signal, SIGIO, would kill this process.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return True if error.errno == errno.EAGAIN and not _is_remote(descriptor) else None
    with contextlib.suppress(OSError):
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    return False


def _is_remote(descriptor: int) -> bool:
    device = os.fstat(descriptor).st_dev
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
            if line.split()[2] == f"{os.major(device)}:{os.minor(device)}":
                return line.partition(" - ")[2].startswith(_REMOTE)
    return False


def _writers(descriptor: int) -> Iterator[tuple[str, int]]:
    """The name and open flags of each writer that /proc shows to this user."""
    ours, own = os.fstat(descriptor), f"/proc/{os.getpid()}/fdinfo/{descriptor}"
    for process in Path("/proc").glob("[0-9]*"):
        try:
            entries = list((process / "fd").iterdir())
        except OSError:
            continue
        for entry in entries:
            # The link's own mode shows whether it is a writer's.
            with contextlib.suppress(OSError):
                if not entry.lstat().st_mode & 0o200 or not os.path.samestat(entry.stat(), ours):
                    continue
                if str(info := process / "fdinfo" / entry.name) != own:
                    flags = int(info.read_text().partition("flags:")[2].split()[0], 8)
                    program = (process / "comm").read_text().strip()
                    yield f"{program} (process {process.name})", flags
