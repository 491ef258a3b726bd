"""Tells when a source may have changed: by file system events, and by polling."""

import asyncio
import contextlib
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import watchfiles

from party_client.sources.registry import file_of, is_database

_STILL_SECONDS = 0.05
# A file that is appended to without a pause is read all the same.
_MOST_SECONDS_TO_BE_STILL = 1
_NOTICE_MILLISECONDS = 25
_COARSEST_SECONDS = 2


class ChangeDetector:
    """Watches a file's times and size. A server's tables count as changed `every` so often."""

    def __init__(self, source: str, every: float) -> None:
        self._paths, self._every, self._is_file = [Path(source)], every, not is_database(source)
        if not self._is_file:
            path = file_of(source)
            self._paths = [Path(path), Path(f"{os.path.realpath(path)}-wal")] * (path != source)
        self._noticed = asyncio.Event()
        self._read_as: object = None
        self._read_at = float("-inf")
        self._is_sure = False

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        stop, loop = threading.Event(), asyncio.get_running_loop()
        thread = threading.Thread(target=self._listen, args=(stop, loop))
        if self._is_file:
            thread.start()
        try:
            yield
        finally:
            stop.set()
            if self._is_file:
                thread.join()

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        stats, deadline = self._stats(), time.monotonic() + _MOST_SECONDS_TO_BE_STILL
        while self._is_file and time.monotonic() < deadline:
            # An editor may be between two renames.
            if stats and not self._is_within(_STILL_SECONDS):
                break
            time.sleep(_STILL_SECONDS / 2)
            stats = self._stats()
        # Where times are coarse, a change within the same tick would leave them as they are.
        is_coarse = not self._is_file or all(each[-1] % 10**7 == 0 for each in stats)
        tick = _COARSEST_SECONDS if is_coarse else _STILL_SECONDS
        self._read_as, self._is_sure = stats, bool(self._paths) and not self._is_within(tick)
        try:
            yield
        finally:
            self._read_at = time.monotonic()

    def may_have_changed(self) -> bool:
        is_time = time.monotonic() - self._read_at >= self._every
        if not (is_time or self._is_file):
            return False
        return self._stats() != self._read_as or (is_time and not self._is_sure)

    async def change(self) -> None:
        while not self.may_have_changed():
            left = self._read_at + self._every - time.monotonic()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(left if left > 0 else self._every):
                    await self._noticed.wait()
            self._noticed.clear()

    def _listen(self, stop: threading.Event, loop: asyncio.AbstractEventLoop) -> None:
        """Watch the folders, since a file that is saved by rename is another file."""
        paths = {self._paths[0].absolute(), self._paths[0].resolve()}
        names = {path.name for path in paths}
        with contextlib.suppress(OSError, RuntimeError):
            for _ in watchfiles.watch(
                *{path.parent for path in paths},
                watch_filter=lambda _, path: Path(path).name in names,
                debounce=4 * _NOTICE_MILLISECONDS,
                step=_NOTICE_MILLISECONDS,
                stop_event=stop,
                recursive=False,
            ):
                loop.call_soon_threadsafe(self._noticed.set)

    def _stats(self) -> list[tuple[int, int, int, int]]:
        stats = []
        for path in self._paths:
            with contextlib.suppress(OSError):
                status = path.stat()
                stats.append(
                    (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
                )
        return stats

    def _is_within(self, seconds: float) -> bool:
        return any(abs(time.time() - each[-1] / 1e9) < seconds for each in self._stats())
