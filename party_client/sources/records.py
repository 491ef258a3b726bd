"""setrelay's own state files: versioned, checksummed, private, and written atomically."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack

from party_client.sources.files.output import sync_directory
from setrelay.errors import InputError
from setrelay.text import reason

_CHECKSUM_BYTES = 16


def save(path: Path, magic: bytes, version: int, content: object, flush: bool = True) -> None:
    body = magic + bytes([version]) + msgpack.packb(content, unicode_errors="surrogateescape")
    draft = path.with_name(f".{path.name}.draft")
    with errors(path.parent):
        make_folder(path.parent)
        try:
            draft.unlink(missing_ok=True)
            descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "wb") as file:
                file.writelines([body, _checksum(body)])
                file.flush()
                if flush:
                    os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        if flush:
            sync_directory(path.parent)


@contextlib.contextmanager
def errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot keep a record in {folder}: {reason(error)}",
            "Give --state a folder that this user may write, with room.",
        ) from None


def load(path: Path, magic: bytes, version: int, hint: str, oldest: int | None = None) -> Any:
    """Read a file of this `version`, or from the `oldest` on. `hint` is for a damaged one."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}", "Check --state.") from None
    body = memoryview(data)[:-_CHECKSUM_BYTES]
    if not data.startswith(magic) or _checksum(body) != data[-_CHECKSUM_BYTES:]:
        raise InputError(f"{path} is damaged", hint)
    if not (oldest or version) <= body[len(magic)] <= version:
        raise InputError(f"{path} is from a newer setrelay", "Upgrade setrelay.")
    return msgpack.unpackb(body[len(magic) + 1 :], unicode_errors="surrogateescape")


def _checksum(body: bytes | memoryview) -> bytes:
    return hashlib.blake2b(body, digest_size=_CHECKSUM_BYTES).digest()


def make_folder(folder: Path) -> None:
    """Create a folder and its parents, each private and flushed to disk."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)
        sync_directory(folder.parent)
