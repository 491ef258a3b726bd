"""The lock that lets one run at a time use a source.

It is on a separate file, since locking the source would block its other writers for a whole
round. It only saves duplicate work: safety does not depend on it.
"""

import contextlib
import fcntl
import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from party_client.observer import Warn
from party_client.sources.waiting import Busy, retrying

_MOST_SECONDS_FOR_ANOTHER_ROLE = 10


class _HeldInAnotherRole(Busy):
    """The lock's holder has another group or name, so waiting for it could deadlock."""


@contextlib.contextmanager
def run_lock(
    places: Iterable[Path], source: str, role: str, timeout: float, warn: Warn
) -> Iterator[None]:
    """Lock the first of the `places` that can be locked. If none can, run without a lock.

    `role` is the group and the name under which this run meets the others.
    """
    with contextlib.ExitStack() as held:
        for path in places:
            try:
                descriptor = _wait_for(path, source, role, timeout, warn)
            except OSError:
                continue
            except _HeldInAnotherRole:
                warn("that run is in another group or has another name, so this one goes ahead")
            else:
                held.callback(_release, path, descriptor)
            break
        yield


def _wait_for(path: Path, source: str, role: str, timeout: float, warn: Warn) -> int:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    role_hash = hashlib.sha256(role.encode(errors="replace")).digest()
    try:
        return _take(path, source, role_hash)
    except Busy as error:
        warn(f"{error.cause}; waiting for it to end")
    brief = min(timeout / 10, _MOST_SECONDS_FOR_ANOTHER_ROLE)
    try:
        return retrying(lambda: _take(path, source, role_hash), brief)
    except _HeldInAnotherRole:
        raise
    except Busy:
        return retrying(lambda: _take(path, source, role_hash), timeout - brief)


def _take(path: Path, source: str, role_hash: bytes) -> int:
    while True:
        with contextlib.ExitStack() as undo:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            undo.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                kind = (
                    Busy if os.read(descriptor, len(role_hash)) == role_hash else _HeldInAnotherRole
                )
                raise kind(
                    f"another run of setrelay is using {source}",
                    "Let it end. On a schedule, keep --timeout below the time between runs.",
                ) from None
            # The run before may have removed the file since it was opened here.
            if links := os.fstat(descriptor).st_nlink:
                # A hard link may be someone else's file, planted in a shared folder.
                if links == 1:
                    os.pwrite(descriptor, role_hash, 0)
                undo.pop_all()
                return descriptor


def _release(path: Path, descriptor: int) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
    os.close(descriptor)
