"""A party's items under one salt: their keys, their digest, and the way back from a key."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from shared.items import Items
from shared.keys import DIGEST_MODULUS, NO_KEYS, Words, among, digest_of, keys_of

_TAG_BITS = 22


class Index:
    """`keys` is ascending and distinct. `size` counts distinct items, which may share a key.

    Beside the keys it keeps only a short tag of each, in the items' order. That takes less time
    and memory than sorting the items, and hashing the few that match a tag again is cheap.
    """

    def __init__(self, batches: Sequence[Items], salt: bytes) -> None:
        self.salt = salt
        self._batches = batches
        self._tags = []
        keys, filled, digest = np.empty(sum(map(len, batches)), np.uint64), 0, 0
        for batch in batches:
            hashes = batch.hashes(salt)
            part = keys[filled : filled + len(batch)]
            part[:] = keys_of(hashes)
            self._tags.append(_tags(part))
            filled, digest = filled + len(batch), digest + digest_of(hashes)
        keys.sort()

        repeats = np.flatnonzero(keys[1:] == keys[:-1])
        copies = self._copies(keys[repeats])
        self.keys = np.delete(keys, repeats) if len(repeats) else keys
        self.duplicates = len(copies)
        self.size = filled - len(copies)
        self.digest = (digest - digest_of(copies)) % DIGEST_MODULUS

    def items(self, keys: Words) -> Items:
        """An item for each of the ascending `keys`, all of which this set must hold."""
        found = list(self._matches(keys))
        found_keys = np.concatenate([NO_KEYS, *(keys_of(hashes) for _, hashes in found)])
        order = found_keys.argsort()
        joined = Items.join([items for items, _ in found])
        return joined.take(order[found_keys[order].searchsorted(keys)])

    def _copies(self, repeated: Words) -> Words:
        """The hashes of the items that repeat an earlier one, rather than only share its key."""
        found = [hashes for _, hashes in self._matches(repeated)]
        hashes = np.concatenate([np.empty((0, 2), np.uint64), *found])
        hashes = hashes[np.lexsort(hashes.T)]
        copies: Words = hashes[1:][(hashes[1:] == hashes[:-1]).all(axis=1)]
        return copies

    def _matches(self, keys: Words) -> Iterator[tuple[Items, Words]]:
        if not len(keys):
            return
        wanted = np.zeros(1 << _TAG_BITS, np.bool_)
        wanted[_tags(keys)] = True
        for batch, tags in zip(self._batches, self._tags, strict=True):
            candidates = batch.take(np.flatnonzero(wanted.take(tags)))
            hashes = candidates.hashes(self.salt)
            real = among(keys_of(hashes), keys)
            yield candidates.take(real), hashes[real]


class Indexer:
    """A party's items, and their index under the salt that was last asked for."""

    def __init__(self, batches: Sequence[Items]) -> None:
        self._batches = batches
        self._index: Index | None = None

    def under(self, salt: bytes) -> Index:
        if self._index is None or self._index.salt != salt:
            self._index = Index(self._batches, salt)
        return self._index


def _tags(keys: Words) -> NDArray[np.uint32]:
    return keys.astype(np.uint32) & np.uint32((1 << _TAG_BITS) - 1)
