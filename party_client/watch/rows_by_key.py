"""Brings a watcher's reading of some tables up to date, by reading only the keys that changed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from party_client.index.base import CACHED_POINTS
from party_client.index.buckets import Buckets
from party_client.index.local import SMALL_BATCH
from party_client.run.reading import Loaded
from party_client.settle.reader import KeyReader
from party_client.sources.rows.tag import table_of
from setrelay.algebra.items import Items
from setrelay.algebra.keys import KEY_BITS, Indices, Words, keys_of, union_of
from setrelay.protocol.messages import OPENING_DEPTH


class RowsByKey:
    """Finds, for a row's key, the row that the index has. No two rows may share a key."""

    def __init__(self, own: Loaded) -> None:
        self._reader = KeyReader(own.source, own.versioning(), has_condition=False)
        index = own.sets.distinct
        index.expect_changes()
        index.cache_sketch(OPENING_DEPTH, CACHED_POINTS)
        self._rows = Buckets(KEY_BITS, index.size)
        for batch in filter(len, index.batches()):
            self._rows.add(*self._entries(own, batch))

    def updated(self, own: Loaded, keys: Sequence[bytes]) -> Loaded | None:
        """The reading with these keys as they are now. None if it is time for a scan."""
        index, versioning, wanted = own.sets.distinct, self._reader.versioning, set(keys)
        found = self._rows.find(keys_of(Items.of(keys).hashes(index.salt)))[1]
        held = index.items(union_of((found - 1).astype(np.uint64)))
        old = held.take(np.array([key in wanted for key in versioning.keys(held)], np.bool_))
        new = self._reader.read(keys).rows
        if (
            len(np.unique(index.hashes(new)[:, 0])) < len(new)
            or index.removed() > index.size + SMALL_BATCH
        ):
            return None
        self._rows.remove(*self._entries(own, old))
        self._rows.add(*self._entries(own, new))
        changes = dict.fromkeys(old, False) | dict.fromkeys(new, True)
        gained, lost = Counter(map(table_of, new)), Counter(map(table_of, old))
        rows_read = {table: n + gained[table] - lost[table] for table, n in own.rows_read.items()}
        return replace(own, sets=own.sets.of(index.changed(changes, table_of)), rows_read=rows_read)

    def close(self) -> None:
        self._reader.close()

    def _entries(self, own: Loaded, rows: Items) -> tuple[Words, Indices]:
        index = own.sets.distinct
        tags = keys_of(self._reader.versioning.keys(rows).hashes(index.salt))
        return tags, keys_of(index.hashes(rows)).astype(np.int64) + 1
