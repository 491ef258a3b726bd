"""Reads the rows that have some keys, and sums each key's rows up as a version."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from party_client.index.batches import batches_of
from party_client.sources.base import EditedInPlace, Source
from party_client.sources.live import KeyProbe, Lookup, Sample
from party_client.sources.replication import Replication
from party_client.sources.rows.key import RowKey
from party_client.sources.rows.normalize import Normalizer
from party_client.sources.waiting import SECONDS_FOR_A_SAVE, Busy, retrying
from setrelay.algebra.items import Items
from setrelay.algebra.keys import NO_KEYS, Indices, Words, among, union_of

_KEYS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Versioning:
    """How items are named and compared. An item with no key is its own."""

    key: RowKey | None
    normalizer: Normalizer | None
    salt: bytes
    counts_copies: bool

    def keys(self, items: Items) -> Items:
        if self.key is None:
            return self._compared(items)
        keys = self.key.of_all(items)
        if keys.lengths.all():
            return keys
        return Items.of(
            [key or item for key, item in zip(keys, self._compared(items), strict=True)]
        )

    def hashes(self, items: Items) -> Words:
        """A key's version is the sum of these for its rows."""
        return self._compared(items).hashes(self.salt)[:, 1]

    def _compared(self, items: Items) -> Items:
        return self.normalizer(items) if self.normalizer else items


class Reading(NamedTuple):
    """For each of some keys, its version and stamp. For each of the `rows`, its key's place."""

    versions: Words
    stamps: Words
    rows: Items
    places: Indices


class KeyReader:
    """Reads one source by key: by a look-up if it `is_quick`, and otherwise by a scan."""

    def __init__(self, source: Source, versioning: Versioning, has_condition: bool) -> None:
        self.source, self.versioning = source, versioning
        self.rows_read = 0
        self._probe: KeyProbe | None = None
        self._scanned: tuple[set[bytes], list[Sample]] = set(), []
        self._unsure: list[bytes] | None = None
        if isinstance(source, Lookup):
            key = versioning.key
            self._probe = source.probe(key.columns if key else ())
        # SQL cannot find a key by its normalized form.
        normalizer = versioning.normalizer
        is_exact = not (normalizer and (normalizer.steps or normalizer.meaning))
        self.is_quick = bool(self._probe) and is_exact and not has_condition

    def read(self, keys: Sequence[bytes]) -> Reading:
        rows, stamps, places = [Items.blank(0)], [NO_KEYS], [np.empty(0, np.int64)]
        for wanted, sample in self._samples(keys):
            found = np.array(
                [wanted.get(k, -1) for k in self.versioning.keys(sample.rows)], np.int64
            )
            rows.append(sample.rows.take(found >= 0))
            stamps.append(sample.stamps[found >= 0])
            places.append(found[found >= 0])
        items, at = rows[1] if len(rows) == 2 else Items.join(rows), np.concatenate(places)
        hashes, sums = self.versioning.hashes(items), np.zeros((2, len(keys)), np.uint64)
        counted = slice(None) if self.versioning.counts_copies else np.unique(hashes, True)[1]
        np.add.at(sums[0], at[counted], hashes[counted])
        np.add.at(sums[1], at, np.concatenate(stamps))
        return Reading(sums[0], sums[1], items, at)

    def replication(self, as_fence: bool = False) -> Replication:
        return self._probe.replication(as_fence) if self._probe else Replication()

    def close(self) -> None:
        if self._probe:
            self._probe.close()

    def _samples(self, keys: Sequence[bytes]) -> Iterator[tuple[dict[bytes, int], Sample]]:
        if not (self.is_quick and self._probe):
            samples = retrying(lambda: self._scan(set(keys)), SECONDS_FOR_A_SAVE)
            wanted = {key: place for place, key in enumerate(keys)}
            yield from ((wanted, sample) for sample in samples)
            return
        first = 0
        while first < len(keys):
            count, sample = self._probe.look_up(some := keys[first : first + _KEYS_AT_ONCE])
            self.rows_read += len(sample.rows)
            yield {key: place for place, key in enumerate(some[:count], first)}, sample
            first += count

    def _scan(self, keys: set[bytes]) -> list[Sample]:
        source, (known, samples) = self.source, self._scanned
        if keys <= known and isinstance(source, EditedInPlace) and source.is_as_read(False):
            return samples
        salt, self._scanned = self.versioning.salt, (set(), [])
        wanted = union_of(*(batch.hashes(salt)[:, 0] for batch in batches_of(keys)))
        found = []
        for batch in filter(len, source.read()):
            self.rows_read += len(batch)
            rows = batch.take(among(self.versioning.keys(batch).hashes(salt)[:, 0], wanted))
            found.append(Sample(Items.join([rows]), np.zeros(len(rows), np.uint64)))
        if isinstance(source, EditedInPlace) and not source.is_as_read(False):
            # A file that is being appended to is touched every time, but gives the same rows.
            before, self._unsure = self._unsure, [row for each in found for row in each.rows]
            if before != self._unsure:
                raise Busy(f"another program keeps rewriting {source.name}", "Run again later.")
        self._scanned = keys, found
        return found
