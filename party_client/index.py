"""A party's items under one salt: their keys, their digest, and the way back from a key."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared.items import Items
from shared.keys import DIGEST_MODULUS, NO_KEYS, Indices, Mask, Words, among, digest_of, keys_of
from shared.shards import Shards

# A tag is a key's low bits, so it is below this.
NO_TAG = 1 << 22

Tags = NDArray[np.uint32]
# Gives items in the form in which they are compared.
Form = Callable[[Items], Items]


class Match(NamedTuple):
    """The `rows` of one batch that have some keys."""

    batch: int
    rows: Indices
    items: Items
    hashes: Words


class Index:
    """`keys` is ascending and distinct. `size` counts distinct items, which may share a key.

    Beside the keys it keeps only a short tag of each, in the items' order. That takes less time
    and memory than sorting the items, and hashing the few that match a tag again is cheap.
    """

    def __init__(self, batches: Sequence[Items], salt: bytes, form: Form | None = None) -> None:
        self.salt = salt
        self.batches = batches
        self.excluded: Index | None = None
        self.kept: Shards | None = None
        self._form = form
        self._tags = []
        keys, filled, digest = np.empty(sum(map(len, batches)), np.uint64), 0, 0
        for batch in batches:
            hashes = self.hashes(batch)
            part = keys[filled : filled + len(batch)]
            part[:] = keys_of(hashes)
            self._tags.append(tags_of(part))
            filled, digest = filled + len(batch), digest + digest_of(hashes)
        keys.sort()

        repeats = np.flatnonzero(keys[1:] == keys[:-1])
        self._repeated = keys[repeats]
        copies = self._copies()
        self.keys = np.delete(keys, repeats) if len(repeats) else keys
        self.duplicates = len(copies)
        self.size = filled - len(copies)
        self.digest = (digest - digest_of(copies)) % DIGEST_MODULUS

    def hashes(self, items: Items) -> Words:
        return (self._form(items) if self._form else items).hashes(self.salt)

    def keeps_out(self, keys: Words) -> tuple[Mask, Items, Words]:
        """Which of the ascending `keys` are excluded, and those items with their hashes."""
        mask = among(keys, self.excluded.keys if self.excluded else NO_KEYS)
        items = self.excluded.items(keys[mask]) if self.excluded else Items.of([])
        return mask, items, self.hashes(items)

    def items(self, keys: Words) -> Items:
        """An item for each of the ascending `keys`, all of which this set must hold."""
        found, unfound = [], np.ones(len(keys), np.bool_)
        for match in self._matches(keys):
            found.append(match)
            unfound[keys.searchsorted(keys_of(match.hashes))] = False
            if not unfound.any():
                break
        found_keys = np.concatenate([NO_KEYS, *(keys_of(match.hashes) for match in found)])
        order = found_keys.argsort()
        joined = Items.join([match.items for match in found])
        return joined.take(order[found_keys[order].searchsorted(keys)])

    def _copies(self) -> Words:
        """The hashes of the items that repeat an earlier one, rather than only share its key."""
        found = [match.hashes for match in self._matches(self._repeated)]
        hashes = np.concatenate([np.empty((0, 2), np.uint64), *found])
        hashes = hashes[np.lexsort(hashes.T)]
        copies: Words = hashes[1:][(hashes[1:] == hashes[:-1]).all(axis=1)]
        return copies

    def _matches(self, keys: Words) -> Iterator[Match]:
        """The last batch comes first, since what differs is mostly what is new."""
        if not len(keys):
            return
        candidates = self._finder(tags_of(keys))
        for number in reversed(range(len(self.batches))):
            if len(rows := candidates(number)):
                items = self.batches[number].take(rows)
                hashes = self.hashes(items)
                real = among(keys_of(hashes), keys)
                yield Match(number, rows[real], items.take(real), hashes[real])

    def _finder(self, tags: Tags) -> Callable[[int], Indices]:
        """Gives a batch's rows that may have one of `tags`."""
        # A table no larger than the tags need stays in the cache.
        mask = np.uint32(min(NO_TAG, 1024 << len(tags).bit_length()) - 1)
        wanted = np.zeros(mask + 1, np.bool_)
        wanted[tags & mask] = True
        return lambda number: np.flatnonzero(wanted.take(self._tags[number] & mask))


class Indexer:
    """A party's items, and those that it never wants, indexed under the salt last asked for."""

    def __init__(
        self, batches: Sequence[Items], form: Form | None = None, excluded: Sequence[Items] = ()
    ) -> None:
        self._batches = batches
        self._form = form
        self._excluded = excluded
        self._index: Index | None = None

    @property
    def latest(self) -> Index:
        assert self._index
        return self._index

    def under(self, salt: bytes) -> Index:
        if self._index is None or self._index.salt != salt:
            self._index = Index(self._batches, salt, self._form)
            if self._excluded:
                self._index.excluded = Index(self._excluded, salt, self._form)
        return self._index


def tags_of(keys: Words) -> Tags:
    return keys.astype(np.uint32) & np.uint32(NO_TAG - 1)
