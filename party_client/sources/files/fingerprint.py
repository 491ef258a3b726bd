"""Tells one file from every other, under whichever name it is reached."""

import os
import secrets
import socket
import stat
from functools import cache
from pathlib import Path


def file_fingerprint(file: Path | int) -> str | None:
    """A text that only this file has, while it exists. None unless it is a regular file."""
    try:
        status = os.stat(file)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    if not (stat.S_ISREG(status.st_mode) and status.st_ino):
        return None
    return f"file {this_machine()} {status.st_dev} {status.st_ino}"


def this_machine() -> str:
    """A text that no other machine has. Device and inode numbers mean nothing without it."""
    return f"{socket.gethostname()} {_boot_id()}"


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        # Host names repeat, so without it files are told apart only within this process.
        return secrets.token_hex(16)
