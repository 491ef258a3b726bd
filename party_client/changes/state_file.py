"""The stored state of `--policy changes`: a small record, and beside it a file of hashes."""

import contextlib
import fcntl
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from party_client.changes.seen import SeenHashes, as_words
from party_client.changes.tombstones import ChangeState
from party_client.index.base import hash_bytes
from party_client.sources import records
from party_client.sources.rows import tag
from party_client.sources.state import state_file
from party_client.sources.waiting import Busy, retrying
from setrelay.algebra.keys import Words, digest_of
from setrelay.errors import InputError
from setrelay.text import printable

_MAGIC, _HASHES_MAGIC, _VERSION = b"SRCH", b"SRCS", 1
_SECONDS_FOR_ANOTHER_RUN = 0.3
# These only add items. If they were given up again, those items would look deleted.
_MAY_BEGIN = {"--duplicates", "later tables"}


class StateFile:
    """The stored state of one `owner`, which is a source in a group. It caches what it has read."""

    def __init__(self, owner: str, folder: Path | None) -> None:
        self.folder = state_file(owner, "changes", folder)
        self._owner, self._record = owner, self.folder / "record"
        self._lock_path = self.folder / "lock"
        self._lock: int | None = None
        self._stored_base: bytes | None = None
        self._cached: tuple[Mapping[str, str], ChangeState] | None = None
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
            self._lock, self._stored_base, self._cached = descriptor, None, None
            yield
        finally:
            self._lock = None
            os.close(descriptor)

    def _check_lock(self) -> None:
        """A user may remove the folder, and a watcher must not then write back what it cached."""
        with contextlib.suppress(OSError):
            if self._lock is None or os.path.samestat(os.fstat(self._lock), self._lock_path.stat()):
                return
        raise InputError(f"{self.folder} was removed during the run", "The next starts afresh.")

    def load(self, reading: Mapping[str, str]) -> ChangeState | None:
        """`reading` has the options that decide an item's hash, and must be as it was stored."""
        self._check_lock()
        if not (self._cached and self._cached[0] == reading):
            state = retrying(lambda: self._load(reading), _SECONDS_FOR_ANOTHER_RUN)
            self._cached = (reading, state) if state else None
        return self._cached[1] if self._cached else None

    def save(self, state: ChangeState, reading: Mapping[str, str]) -> None:
        self._cached = None
        self._check_lock()
        seen = state.seen
        hashes = self._hashes_path(seen.base_digest)
        if is_rebased := seen.base_digest != self._stored_base:
            records.save(hashes, _HASHES_MAGIC, _VERSION, seen.base.astype("<u8").tobytes())
        sets = {"plus": seen.plus, "minus": seen.minus, "marks": state.counters}
        sets |= {"rivals": state.rivals, "planned": state.planned}
        content = {name: b"".join(each) for name, each in sets.items()} | {
            "counters": np.array(list(state.counters.values()), "<u8").tobytes(),
            "sizes": {tag.prefix_for(table): size for table, size in state.sizes.items()},
            "base": seen.base_digest,
            "owner": self._owner,
            "reading": dict(reading),
        }
        records.save(self._record, _MAGIC, _VERSION, content)
        self._stored_base = seen.base_digest
        for old in self.folder.glob("*hashes*") if is_rebased else ():
            if old != hashes:
                old.unlink()
        self._cached = reading, state

    def _load(self, reading: Mapping[str, str]) -> ChangeState | None:
        if not os.path.lexists(self._record):
            return None
        content: dict[str, Any] = records.load(self._record, _MAGIC, _VERSION, self._hint)
        if content["owner"] != self._owner:
            raise InputError(f"{self.folder} is the state of another source or group", self._hint)
        for name in sorted({*(reading.keys() - _MAY_BEGIN), *content["reading"]}):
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
            set(hash_bytes(_words(content[name])))
            for name in ("plus", "minus", "rivals", "planned")
        )
        counters = np.frombuffer(content["counters"], "<u8").tolist()
        by_hash = dict(zip(hash_bytes(_words(content["marks"])), counters, strict=True))
        seen = SeenHashes(base, content["base"], plus, minus)
        sizes = {tag.table_of(prefix) or "": size for prefix, size in content["sizes"].items()}
        return ChangeState(seen, by_hash, rivals, planned, sizes)

    def _hashes_path(self, digest: bytes) -> Path:
        return self.folder / f"hashes-{digest.hex()}"


def _words(joined: bytes) -> Words:
    return as_words([joined])
