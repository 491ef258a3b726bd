"""Writes a new file atomically."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from setrelay.errors import InputError
from setrelay.text import reason

_CANNOT_FLUSH = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES, errno.EPERM)


def check_output(
    path: Path, inputs: Iterable[str | Path | None] = (), flag: str = "--output"
) -> None:
    """Refuse, before any work, an output that could not be written or is one of the `inputs`."""
    real = Path(os.path.realpath(path))
    # A link to a pipe, such as /dev/fd/3, has no real path.
    exists = os.access(path, os.F_OK) or os.path.lexists(real)
    is_irregular = exists and not os.path.isfile(path)  # noqa: PTH113
    if (stream := _stream_at(path)) or is_irregular or str(path) == "-":
        raise InputError(
            f"the output {path} is {stream or 'not a regular file'}",
            f"Give {flag} a file's name. Standard output is for the report.",
        )
    for each in filter(None, inputs):
        if os.path.realpath(each) == str(real):
            raise InputError(
                f"the output would replace {each}, which this command reads",
                f"Give {flag} another name.",
            )
    if not os.access(real.parent, os.W_OK):
        raise InputError(f"cannot write into the directory of {path}", f"Check {flag}.")


def _stream_at(path: Path) -> str | None:
    """Which of this process's streams a path leads to. Replacing its file would lose the report."""
    for descriptor, name in ((1, "standard output"), (2, "standard error")):
        with contextlib.suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return name
    return None


@contextlib.contextmanager
def new_file(path: Path, flag: str = "--output") -> Iterator[BinaryIO]:
    real = Path(os.path.realpath(path))
    draft = real.with_name(f".setrelay-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as file:
            if real.exists():
                copy_metadata(real, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(real)
        sync_directory(real.parent)
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}", f"Check {flag}.") from None
    finally:
        draft.unlink(missing_ok=True)


def sync_directory(directory: Path) -> None:
    """Flush a directory's entries, where the file system and this user's rights allow it."""
    try:
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise


def copy_metadata(old: Path, new: Path) -> None:
    """Copy the mode and attributes, and the owner and group as far as this user may."""
    status = old.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with contextlib.suppress(OSError):
            os.chown(new, owner, group)
    shutil.copystat(old, new)
    os.utime(new)
