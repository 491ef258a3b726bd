"""What a party compares beyond the released ones: the copies of an item, and later tables.

Each is a feature of a round, which is in force only if every party supports it.
"""

import hashlib
import json
from collections.abc import Mapping, Set
from itertools import chain

from party_client.index.base import Index
from party_client.index.local import LocalIndex
from party_client.sources.rows.tag import table_of
from setrelay.algebra.items import Items

COPIES, TABLES = "copies", "tables"
_NOTHING = bytes(16)


class Extensions:
    """A source's set with and without each feature. `distinct` has each item of every table once.

    `features` are those that it supports, each with a digest of what it adds.
    """

    def __init__(
        self, distinct: LocalIndex, counts_copies: bool, later_tables: Mapping[str, str] | None
    ) -> None:
        self.distinct, self._later = distinct, later_tables or {}
        self._options = counts_copies, later_tables
        self._made: dict[tuple[bool, bool], Index] = {(False, False): distinct}
        self.features = {COPIES: distinct.repeats_digest} if counts_copies else {}
        if later_tables is not None:
            self.features[TABLES] = self._later_digest() if later_tables else _NOTHING

    def of(self, distinct: LocalIndex) -> "Extensions":
        """The same features, for other items of the source."""
        return Extensions(distinct, *self._options)

    def index(self, features: Set[str]) -> Index:
        """The set that a round with these features compares."""
        adds_copies = COPIES in features and self.distinct.duplicates > 0
        drops_tables = TABLES not in features and bool(self._later)
        if (kind := (adds_copies, drops_tables)) not in self._made:
            batches = chain(self.distinct.batches(), self.distinct.copies() if adds_copies else ())
            kept = (b for b in batches if len(b) and not (drops_tables and self._is_later(b)))
            self._made[kind] = self.distinct.rebuilt(kept, self.distinct.salt)
        return self._made[kind]

    def _is_later(self, batch: Items) -> bool:
        return table_of(batch.first) in self._later

    def _later_digest(self) -> bytes:
        # Equal for two parties only if their later tables are, whatever else differs.
        whole, rest = (
            int.from_bytes(i.digest, "little") for i in (self.distinct, self.index(set()))
        )
        added = json.dumps([(whole - rest) % (1 << 128), self._later], sort_keys=True)
        return hashlib.blake2b(added.encode(), digest_size=16).digest()
