"""Stores the keys that a table's last sync left in conflict, for runs on its child tables."""

import contextlib
import json
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from party_client.sources import rows
from party_client.sources.state import state_file
from party_client.sources.tables.engine import Identity
from setrelay.errors import InputError
from setrelay.text import reason

_VERSION = 1


def path_of(table: Identity) -> Path:
    return state_file(table.lasting, "conflicts")


def remember(table: Identity, keys: Sequence[bytes]) -> None:
    """Replace the table's record. Each key is a row of the key's columns. Raises OSError."""
    path = path_of(table)
    if not keys:
        if path.exists():
            path.unlink(missing_ok=True)
        return
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # Only its owner can read a temporary file, and keys may be personal data.
    descriptor, draft = tempfile.mkstemp(dir=path.parent)
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            json.dump({"version": _VERSION, "keys": sorted({key.decode() for key in keys})}, file)
            file.flush()
            os.fsync(descriptor)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


def recall(table: Identity) -> list[bytes]:
    path = path_of(table)
    # A user with no state folder, or none within reach, has recorded nothing.
    if not os.path.exists(path):  # noqa: PTH110
        return []
    why = "it is damaged, or from a later release"
    try:
        with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
            record = json.loads(path.read_bytes())
            keys = [key.encode() for key in record["keys"]]
            if record["version"] == _VERSION and all(rows.parse(key).keys() for key in keys):
                return keys
    except OSError as error:
        why = reason(error)
    raise InputError(
        f"cannot read the record of conflicts {path}: {why}",
        "No row was added. Sync the tables that this one refers to, which rewrites it.",
    )
