"""The parties' agreement on a complete summary: who has the same union, and who has written it."""

import hashlib

from party_client.meeting.gossip.messages import WireBallot
from party_client.meeting.gossip.rumour import Rumour


class Disagreement(Exception):
    """Two parties' unions have different digests, so two items shared a key."""


class Ballot:
    """The votes on the union's digest. `voted` and `done` are bitmaps with a bit for each party."""

    def __init__(self, rumour: Rumour, attempt: int) -> None:
        starts, names = rumour.wire.starts.astype("<u8").tobytes(), "\0".join(rumour.named.names)
        # It identifies the parties' runs and the attempt.
        self.run = hashlib.sha256(bytes([attempt]) + starts + names.encode()).digest()[:16]
        self.digest: bytes | None = None
        self.voted = 0
        self.done = 0
        self.voted_at = 0
        self._names = rumour.named.names
        self._everyone = (1 << len(self._names)) - 1

    @property
    def unanimous(self) -> bool:
        return self.voted == self._everyone

    @property
    def closed(self) -> bool:
        return self.done == self._everyone

    @property
    def awaited(self) -> list[str]:
        return [name for bit, name in enumerate(self._names) if not self.voted >> bit & 1]

    def vote(self, name: str, digest: bytes, now: int) -> None:
        self._count(digest, 1 << self._names.index(name), now)

    def finish(self, name: str) -> None:
        self.done |= 1 << self._names.index(name)

    def merge(self, other: WireBallot) -> None:
        if other.digest:
            self._count(other.digest, self._bits(other.voted), other.voted_at)
            self.done |= self._bits(other.done)

    def wire(self) -> WireBallot:
        bitmaps = (self.voted, self.done)
        voted, done = (n.to_bytes((n.bit_length() + 7) // 8, "little") for n in bitmaps)
        return WireBallot(
            run=self.run, digest=self.digest, voted=voted, done=done, voted_at=self.voted_at
        )

    def is_closed_in(self, other: WireBallot) -> bool:
        return self._bits(other.done) == self._everyone

    def _count(self, digest: bytes, voters: int, at: int) -> None:
        if self.digest not in (None, digest):
            raise Disagreement
        self.digest, self.voted, self.voted_at = digest, self.voted | voters, max(self.voted_at, at)

    def _bits(self, bitmap: bytes) -> int:
        return int.from_bytes(bitmap, "little") & self._everyone
