"""Where a party's memory is kept between runs: a small record, and beside it the bulk of hashes."""

import contextlib
import fcntl
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from party_client.changes.seen import Seen, as_words, listed
from party_client.changes.tombstones import Memory
from party_client.sources import records
from party_client.sources.state import state_file
from party_client.sources.waiting import Busy, retrying
from setrelay.algebra.keys import Words, digest_of
from setrelay.errors import InputError
from setrelay.text import printable

_MAGIC, _HASHES_MAGIC, _VERSION = b"SRCH", b"SRCS", 1
_SECONDS_FOR_ANOTHER_RUN = 0.3


class MemoryFile:
    """It belongs to one `owner`: a source in a group."""

    def __init__(self, owner: str, state: Path | None) -> None:
        self.folder = state_file(owner, "changes", state)
        self._owner, self._record = owner, self.folder / "record"
        self._lock_path = self.folder / "lock"
        self._lock: int | None = None
        self._stored_base: bytes | None = None
        self._hint = (
            f"Nothing was written. To start afresh, remove {self.folder}: "
            "what was deleted here since the last run then comes back."
        )

    @contextlib.contextmanager
    def locked(self, source: str, timeout: float) -> Iterator[None]:
        def take() -> None:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                cause = f"another run of setrelay keeps the state of {source} in this group"
                raise Busy(cause, "Let it end, or stop it.") from None

        with records.errors(self.folder):
            records.make_folder(self.folder)
            descriptor = os.open(self._lock_path, os.O_RDWR | os.O_CREAT, 0o600)
        try:
            retrying(take, timeout)
            self._lock, self._stored_base = descriptor, None
            yield
        finally:
            self._lock = None
            os.close(descriptor)

    def check_lock(self) -> None:
        """What a long run remembers must not outlive the folder, which a user may remove."""
        with contextlib.suppress(OSError):
            if self._lock is None or os.path.samestat(os.fstat(self._lock), self._lock_path.stat()):
                return
        raise InputError(f"{self.folder} was removed during the run", "The next starts afresh.")

    def load(self, reading: Mapping[str, str]) -> Memory | None:
        """`reading` is whatever decides an item's hash. Under another, all would look deleted."""
        return retrying(lambda: self._load(reading), _SECONDS_FOR_ANOTHER_RUN)

    def save(self, memory: Memory, reading: Mapping[str, str]) -> None:
        self.check_lock()
        seen = memory.seen
        hashes = self._hashes_path(seen.base_digest)
        if is_rebased := seen.base_digest != self._stored_base:
            records.save(hashes, _HASHES_MAGIC, _VERSION, seen.base.astype("<u8").tobytes())
        sets = {"plus": seen.plus, "minus": seen.minus, "marks": memory.marks}
        sets |= {"rivals": memory.rivals, "planned": memory.planned}
        content = {name: b"".join(each) for name, each in sets.items()} | {
            "counters": np.array(list(memory.marks.values()), "<u8").tobytes(),
            "sizes": dict(memory.sizes),
            "base": seen.base_digest,
            "owner": self._owner,
            "reading": dict(reading),
        }
        records.save(self._record, _MAGIC, _VERSION, content)
        self._stored_base = seen.base_digest
        for old in self.folder.glob("*hashes*") if is_rebased else ():
            if old != hashes:
                old.unlink()

    def _load(self, reading: Mapping[str, str]) -> Memory | None:
        if not os.path.lexists(self._record):
            return None
        content: dict[str, Any] = records.load(self._record, _MAGIC, _VERSION, self._hint)
        if content["owner"] != self._owner:
            raise InputError(f"{self.folder} is the state of another source or group", self._hint)
        for name in sorted({*reading, *content["reading"]}):
            if reading.get(name) != content["reading"].get(name):
                raise InputError(
                    f"the source's state was made with other {printable(name)}, "
                    "so its items cannot be known again",
                    self._hint,
                )
        if not (path := self._hashes_path(content["base"])).exists():
            raise Busy(f"{path} is missing", self._hint)
        base = _words(records.load(path, _HASHES_MAGIC, _VERSION, self._hint))
        if digest_of(base) != content["base"]:
            raise InputError(f"{path} is damaged", self._hint)
        self._stored_base = content["base"]
        plus, minus, rivals, planned = (
            set(listed(_words(content[name]))) for name in ("plus", "minus", "rivals", "planned")
        )
        counters = np.frombuffer(content["counters"], "<u8").tolist()
        marks = dict(zip(listed(_words(content["marks"])), counters, strict=True))
        seen = Seen(base, content["base"], plus, minus)
        return Memory(seen, marks, rivals, planned, content["sizes"])

    def _hashes_path(self, digest: bytes) -> Path:
        return self.folder / f"hashes-{digest.hex()}"


def _words(joined: bytes) -> Words:
    return as_words([joined])
