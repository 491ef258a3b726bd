"""Prints where the tests should keep their files: in memory if there is room.

The tests kill processes but never the machine, so waiting for a disk to sync proves nothing.
"""

import os
import tempfile

MEMORY = "/dev/shm"
ROOM = 3 << 30


def is_usable(folder: str) -> bool:
    if not os.access(folder, os.W_OK):
        return False
    system = os.statvfs(folder)
    return system.f_bavail * system.f_frsize >= ROOM and not system.f_flag & os.ST_NOEXEC


if __name__ == "__main__":
    print(MEMORY if not os.environ.get("TMPDIR") and is_usable(MEMORY) else tempfile.gettempdir())
