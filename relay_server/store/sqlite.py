"""The embedded store: one SQLite file, used by one relay at a time."""

import asyncio
import os
import secrets
import sqlite3
from collections.abc import Callable, Collection, Sequence, Set
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

from setrelay.errors import InputError, Unavailable

T = TypeVar("T")

_APPLICATION_ID = int.from_bytes(b"SRly", "big")
_VERSION = 1
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE log (
    group_name TEXT NOT NULL,
    position INTEGER NOT NULL,
    entry BLOB NOT NULL,
    UNIQUE (group_name, position)
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_VERSION};
COMMIT;
"""
_READ = "SELECT position, entry FROM log WHERE group_name = ? AND position > ? ORDER BY 1 LIMIT ?"


class SqliteStore:
    """A `Store` in SQLite. All queries run on one worker thread."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.replica = secrets.token_hex(8)
        self._db = connection
        self._thread = ThreadPoolExecutor(1, "sqlite")

    @classmethod
    async def open(cls, path: str) -> Self:
        return cls(await asyncio.to_thread(_connect, path))

    async def append(self, group: str, expected: int, entries: Sequence[bytes]) -> bool:
        def work() -> bool:
            query = "SELECT coalesce(max(position), 0) FROM log WHERE group_name = ?"
            if self._db.execute(query, (group,)).fetchone()[0] != expected:
                return False
            rows = ((group, position, e) for position, e in enumerate(entries, expected + 1))
            self._db.executemany("INSERT INTO log VALUES (?, ?, ?)", rows)
            return True

        return await self._run(work)

    async def read(self, group: str, after: int, most: int) -> list[tuple[int, bytes]]:
        return await self._fetch(_READ, group, after, most)

    async def trim(self, group: str, before: int) -> None:
        await self._fetch("DELETE FROM log WHERE group_name = ? AND position < ?", group, before)

    async def busy_groups(self) -> list[str]:
        query = "SELECT group_name FROM log GROUP BY 1 HAVING count(*) > 1"
        return [name for (name,) in await self._fetch(query)]

    async def watch(self, groups: Collection[str], notice: Callable[[str, int], None]) -> None:
        """No other relay can hold the file, so there is never anything to report."""

    async def running(self, replicas: Set[str]) -> Set[str]:
        return set()

    async def ping(self) -> bool:
        await self._fetch("SELECT 1 FROM log LIMIT 1")
        try:
            # It changes nothing, and yet goes to the disk.
            await self._fetch(f"PRAGMA user_version = {_VERSION}")
        except Unavailable:
            return False
        return True

    async def close(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._db.close)
        self._thread.shutdown()

    async def _fetch(self, query: str, *arguments: object) -> list[Any]:
        return await self._run(lambda: self._db.execute(query, arguments).fetchall())

    async def _run(self, work: Callable[[], T]) -> T:
        def transaction() -> T:
            try:
                with self._db:
                    return work()
            except sqlite3.Error as error:
                raise Unavailable(
                    f"the relay's store failed: {error}", "Its operator should check the disk."
                ) from None

        return await asyncio.get_running_loop().run_in_executor(self._thread, transaction)


def _connect(path: str) -> sqlite3.Connection:
    try:
        if path != ":memory:":
            # The log holds users' items, so a new file is private.
            os.close(os.open(Path(path), os.O_CREAT | os.O_RDONLY, 0o600))
        db = sqlite3.connect(path, timeout=1, check_same_thread=False)
        try:
            _prepare(db, path)
        except BaseException:
            db.close()
            raise
    except (OSError, sqlite3.Error) as error:
        if isinstance(error, sqlite3.Error) and error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            hint = "Stop it, or give this relay its own --store."
            raise InputError(f"the store {path} is in use by another process", hint) from None
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"cannot open the store {path}: {cause}", "Check --store.") from None
    return db


def _prepare(db: sqlite3.Connection, path: str) -> None:
    # The lock is held until the relay ends, so any other relay named in the log is dead.
    db.execute("PRAGMA locking_mode = EXCLUSIVE")
    application, version, pages = (
        db.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("application_id", "user_version", "page_count")
    )
    if not pages:
        db.executescript(_SCHEMA)
    elif application != _APPLICATION_ID:
        raise InputError(f"{path} is a database, but not a relay's store", "Check --store.")
    elif version != _VERSION:
        raise InputError(
            f"the store {path} has format version {version}, and this relay reads {_VERSION}",
            "Upgrade setrelay, or use another --store.",
        )
    db.executescript(
        """
        PRAGMA journal_mode = WAL;
        PRAGMA synchronous = FULL;
        PRAGMA secure_delete = ON;
        PRAGMA journal_size_limit = 4194304;
        BEGIN EXCLUSIVE; COMMIT;
        """
    )
