"""The hashes of what a source held when it was last looked at."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Set
from dataclasses import dataclass
from typing import Self

import numpy as np

from party_client.index.base import WHOLE, Index, hash_bytes
from setrelay.algebra.keys import Words, among, digest_of, keys_of, without

_BASE_PER_CHANGE = 8


@dataclass(frozen=True)
class SeenHashes:
    """A set of hashes: an ascending `base`, `plus` and `minus` a few, which are cheap to store."""

    base: Words
    base_digest: bytes
    plus: Set[bytes] = frozenset()
    minus: Set[bytes] = frozenset()

    @classmethod
    def of(cls, hashes: Words) -> Self:
        return cls(hashes[hashes[:, 0].argsort()], digest_of(hashes))

    def __len__(self) -> int:
        return len(self.base) + len(self.plus) - len(self.minus)

    def __contains__(self, hash_: bytes) -> bool:
        return hash_ in self.plus or (hash_ not in self.minus and self._base_has(hash_))

    def since(self, index: Index) -> tuple[Set[bytes], Set[bytes]]:
        """What the index has gained, and what it has lost."""
        if index.digest == self._digest_with(self.plus, self.minus):
            return set(), set()
        keys = keys_of(self.base)
        minus = set(hash_bytes(self.base[~index.has(keys)]))
        plus = set(hash_bytes(index.hashes(index.items(without(index.shard_keys(0, WHOLE), keys)))))
        if index.digest != self._digest_with(plus, minus):  # two items share a key
            now, base = set(hash_bytes(all_hashes(index))), set(hash_bytes(self.base))
            plus, minus = now - base, base - now
        return (plus - self.plus) | (self.minus - minus), (minus - self.minus) | (self.plus - plus)

    def changed(self, came: Set[bytes], gone: Set[bytes]) -> "SeenHashes":
        """With the new hashes that `came`, and without the held ones that are `gone`."""
        plus, minus = (
            (self.plus - gone) | (came - self.minus),
            (self.minus - came) | (gone - self.plus),
        )
        if _BASE_PER_CHANGE * (len(plus) + len(minus)) <= len(self.base):
            return SeenHashes(self.base, self.base_digest, plus, minus)
        suspect = among(self.base[:, 0], np.sort(as_words(minus)[:, 0]))
        spared = set(hash_bytes(self.base[suspect])) - minus
        return SeenHashes.of(np.concatenate([self.base[~suspect], as_words([*spared, *plus])]))

    def _digest_with(self, plus: Set[bytes], minus: Set[bytes]) -> bytes:
        return digest_of(as_words(minus), digest_of(as_words(plus), self.base_digest), -1)

    def _base_has(self, hash_: bytes) -> bool:
        # NumPy's own search would first copy the column.
        low, lows = int.from_bytes(hash_[:8], "little"), self.base[:, 0]
        return hash_ in hash_bytes(self.base[bisect_left(lows, low) : bisect_right(lows, low)])


def all_hashes(index: Index) -> Words:
    return np.concatenate([as_words(()), *map(index.hashes, index.batches())])


def as_words(hashes: Iterable[bytes]) -> Words:
    return np.frombuffer(b"".join(hashes), "<u8").reshape(-1, 2)
