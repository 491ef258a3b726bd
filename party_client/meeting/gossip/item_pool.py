"""The differing items that a node has so far, for itself and for its neighbours."""

import numpy as np

from party_client.index.base import Index, excluded_among
from party_client.meeting.gossip.view import View
from party_client.result.result import Outcome
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.holdings import Holdings
from setrelay.algebra.items import CHUNK_COUNT, Items, runs_of
from setrelay.algebra.keys import NO_KEYS, Mask, Words, among, digest_of, keys_of, split_owners
from setrelay.errors import ProtocolError
from setrelay.protocol.codec import MAX_NUMBERS
from setrelay.protocol.delivery import BYTES_TO_PACK, PARCEL_BYTES, Chunk, Parcel
from setrelay.protocol.limits import Limits


class ItemPool:
    """A node's differing items, one row for each key. They stay encrypted if they travel so.

    They are passed on in the order in which they were read or came, which keeps their holder's.
    """

    def __init__(self, view: View, limits: Limits) -> None:
        assert view.rumour
        self._rumour = view.rumour
        self._membership, self._index, self._salt = view.role.membership, view.index, view.salt
        self._limits = limits
        self._keys = split_owners(view.rumour.named.owned)[0]
        count = len(self._keys)
        self._own = self._index.has(self._keys) if self._index else np.zeros(count, bool)
        self._have = self._own.copy()
        self._items, self._spellings = np.full((2, count), b"", object)
        self._loose = np.zeros(count, bool)
        self._order = NO_KEYS
        self._hashes = np.zeros((count, 2), np.uint64)
        self._own_loaded = not self._own.any()
        self._received: list[tuple[Words, Cargo]] = []
        self._bytes = 0
        self._excluded = self._add_excluded(self._index) if self._index else 0
        self.lacking = count - int(self._have.sum())

    @property
    def lacked(self) -> Mask:
        return ~self._have

    def wanted(self, turn: int) -> Words:
        """As many rows as one message holds. Over many turns, all of them."""
        rows = np.flatnonzero(~self._have).astype(np.uint64)
        first = turn % -(-len(rows) // MAX_NUMBERS) * MAX_NUMBERS
        return rows[first : first + MAX_NUMBERS]

    def parcel(self, wanted: Words) -> Parcel | None:
        if wanted[-1] >= len(self._keys):
            raise ProtocolError("an item was wanted for a row that does not exist")
        if not len(rows := wanted[self._have[wanted]]):
            return None
        self._load_own()
        cargo = self._first_of(rows, PARCEL_BYTES)
        return next(Parcel.split(0, rows[: len(cargo)], cargo.items, cargo.hashes))

    def chunk(self, wanted: Mask) -> Chunk | None:
        """The first of the `wanted` rows that are here, which are then no longer wanted."""
        self._load_own()
        if not len(rows := self._order[wanted[self._order]][:CHUNK_COUNT]):
            return None
        sealed = self._rumour.terms.secret is not None
        cargo = self._first_of(rows, PARCEL_BYTES if sealed else BYTES_TO_PACK)
        wanted[rows[: len(cargo)]] = False
        return Chunk.of(0, cargo, sealed)

    def receive(self, message: Parcel | Chunk) -> bool:
        """Returns whether any item was new."""
        limits = self._limits
        cargo = message.cargo() if isinstance(message, Parcel) else message.cargo(limits.max_item)
        plain, hashes = self._unwrap(cargo)
        if not among(keys := keys_of(hashes), self._keys).all():
            raise ProtocolError("an item does not match its key")
        rows = self._keys.searchsorted(keys).astype(np.uint64)
        new = np.sort(np.unique(rows, return_index=True)[1])
        new = new[~self._have[rows[new]]]
        limits.check("max_item", int(cargo.lengths.max()))
        self._bytes += int(cargo.lengths[new].sum())
        limits.check("max_transfer", self._bytes)
        self._keep(rows[new], cargo.take(new), hashes[new])
        self.lacking -= len(new)
        if self._index:
            self._received.append((rows[new], plain.take(new)))
        return bool(len(new))

    def union_digest(self) -> bytes:
        assert self._index
        return digest_of(self._hashes[~self._own], self._index.digest)

    def outcome(self) -> Outcome:
        assert self._index
        named = self._rumour.named
        rows = np.concatenate([np.empty(0, np.uint64), *(rows for rows, _ in self._received)])
        return Outcome(
            salt=self._salt,
            parties=list(named.names),
            absent=[],
            holdings=Holdings.of_owners(named.owned, len(named.names)),
            size=self._index.size,
            duplicates=self._index.duplicates,
            excluded=self._excluded,
            rows=rows.astype(np.int64),
            cargo=[cargo for _, cargo in self._received],
            owners_only=True,
        )

    def _add_excluded(self, index: Index) -> int:
        """A party has its excluded items at hand, so it passes them on without fetching them."""
        lacked = np.flatnonzero(~self._own).astype(np.uint64)
        mask, items = excluded_among(index, self._keys[lacked])
        if len(hashes := index.hashes(items)):
            self._keep(lacked[mask], self._membership.wrap(Cargo(items, loose=True), index), hashes)
        return len(items)

    def _unwrap(self, cargo: Cargo) -> tuple[Cargo, Words]:
        if self._index:
            return self._membership.unwrap(cargo, self._index)
        if not self._rumour.terms.opaque:
            return cargo, cargo.items.hashes(self._salt)
        if cargo.hashes is None:
            raise ProtocolError("items came without their hashes")
        return cargo, cargo.hashes

    def _first_of(self, rows: Words, most: int) -> Cargo:
        sizes = (
            np.fromiter(map(len, each[rows]), np.uint64) for each in (self._items, self._spellings)
        )
        rows = rows[next(runs_of(np.add(*sizes), most))]
        return Cargo(
            Items.of(self._items[rows].tolist()),
            self._hashes[rows] if self._rumour.terms.opaque else None,
            Items.of(self._spellings[rows].tolist()),
            bool(self._loose[rows].all()),
        )

    def _load_own(self) -> None:
        if (index := self._index) and not self._own_loaded:
            received, self._order = self._order, NO_KEYS
            for part in index.cargo(self._keys[self._own]):
                cargo, hashes = (
                    self._membership.wrap(part, index),
                    index.hashes(part.items),
                )
                self._limits.check("max_item", int(cargo.lengths.max()))
                self._keep(
                    self._keys.searchsorted(keys_of(hashes)).astype(np.uint64), cargo, hashes
                )
            self._order, self._own_loaded = np.concatenate([self._order, received]), True

    def _keep(self, rows: Words, cargo: Cargo, hashes: Words) -> None:
        self._items[rows] = np.fromiter(cargo.items, object, len(rows))
        if cargo.spellings:
            self._spellings[rows] = np.fromiter(cargo.spellings, object, len(rows))
        self._hashes[rows], self._have[rows], self._loose[rows] = hashes, True, cargo.loose
        self._order = np.concatenate([self._order, rows])
