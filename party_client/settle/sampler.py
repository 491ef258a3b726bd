"""One party's side of settling: it awaits its fence, and reads the open keys."""

import time
from collections.abc import Mapping, Sequence

import numpy as np

from party_client.settle.reader import KeyReader
from party_client.settle.sighting import Sighting, Status
from party_client.sources.replication import Replication
from setrelay.algebra.items import Items
from setrelay.algebra.keys import NO_KEYS, Indices, Words

Fence = Mapping[str, int]

# A party that is waiting still meets the others this often, so that none of them times out.
_SECONDS_IN_A_WAIT = 2
# With no wait at all, short pauses would keep any key from being settled.
_SECONDS_FOR_A_PAUSE = 3
_MOST_SAMPLES = 50
_POLL_SECONDS = 0.005


class Sampler:
    """Reads some `keys` of one source, step by step. `versions` has the last one read of each.

    It is behind after waiting `patience` seconds for one fence. If it `minds_pauses`, it waits only
    a moment for replication that is paused.
    """

    def __init__(
        self, reader: KeyReader, keys: Sequence[bytes], patience: float, minds_pauses: bool
    ) -> None:
        self._reader, self._keys = reader, keys
        self._patience, self._minds_pauses = patience, minds_pauses
        self.versions, self._stamps = np.zeros((2, len(keys)), np.uint64)
        self._rows, self._places = Items.blank(0), np.empty(0, np.int64)
        self._samples: set[tuple[int, int]] = set()
        self._state = Replication()
        self._first_at: float | None = None
        self._is_behind = False
        self.begin_step({})

    def begin_step(self, fence: Fence) -> None:
        self.fence, self._has_read, self._waits_since = fence, False, time.monotonic()

    def look(self, open_keys: Indices, busy: Indices, seconds: float) -> Sighting:
        """Once past the fence, watch the `busy` keys for some `seconds`, and read all open ones."""
        if self._is_behind:
            return self._without_reading("behind")
        if not (self._has_read or self._await_fence(busy, _SECONDS_IN_A_WAIT)):
            is_paused = self._minds_pauses and self._state.is_paused
            patience = min(self._patience, _SECONDS_FOR_A_PAUSE) if is_paused else self._patience
            self._is_behind = time.monotonic() - self._waits_since >= patience
            return self._without_reading("behind" if self._is_behind else "waiting")
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, seconds / _MOST_SAMPLES) if self._sample(busy) else left)
        return self._without_reading("sampled") if self._has_read else self._read(open_keys)

    def catch_up(self, fence: Fence) -> bool:
        """Whether it has applied the fence, or does so in time."""
        self.begin_step(fence)
        return self._await_fence(self._places[:0], self._patience)

    def rows(self, keys: Indices) -> Items:
        """The rows that had these keys at the last reading."""
        return self._rows.take(np.isin(self._places, keys))

    def _await_fence(self, busy: Indices, seconds: float) -> bool:
        end = min(time.monotonic() + seconds, self._waits_since + self._patience)
        pause = _POLL_SECONDS / 4
        while self.fence:
            self._state = self._reader.replication()
            if self._state.has_reached(self.fence):
                break
            if time.monotonic() >= end:
                return False
            # On its way to the fence, a copy passes the versions that the others have shown.
            is_sampling = not self._state.is_paused and self._sample(busy)
            time.sleep(pause := min(1.5 * pause, _POLL_SECONDS * (1 if is_sampling else 10)))
        return True

    def _sample(self, busy: Indices) -> bool:
        if not (len(busy) and self._reader.is_quick):
            return False
        versions = self._reader.read([self._keys[place] for place in busy.tolist()]).versions
        self._samples.update(zip(busy.tolist(), versions.tolist(), strict=True))
        return True

    def _read(self, keys: Indices) -> Sighting:
        now = time.monotonic()
        self._first_at = now if self._first_at is None else self._first_at
        reading = self._reader.read([self._keys[place] for place in keys.tolist()])
        self._state, self._has_read = self._reader.replication(as_fence=True), True
        stamps = reading.stamps > 0, reading.stamps != self._stamps[keys]
        self.versions[keys], self._stamps[keys] = reading.versions, reading.stamps
        self._rows, self._places = reading.rows, keys[reading.places]
        at = now - self._first_at
        return Sighting("read", self._state, at, reading.versions, *stamps, *self._take_samples())

    def _without_reading(self, status: Status) -> Sighting:
        none = np.empty(0, np.bool_)
        return Sighting(status, self._state, 0.0, NO_KEYS, none, none, *self._take_samples())

    def _take_samples(self) -> tuple[Indices, Words]:
        pairs = np.array(list(self._samples), np.uint64).reshape(-1, 2)
        self._samples.clear()
        return pairs[:, 0].astype(np.int64), pairs[:, 1]
