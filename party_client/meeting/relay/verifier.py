"""Collects a round's result as it arrives, and checks every part of it."""

from functools import cached_property

import numpy as np

from party_client.index.base import WHOLE, Index, excluded_among
from party_client.meeting.membership import Membership
from party_client.meeting.relay.notes import notes_in
from party_client.result.result import Outcome
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.holdings import Bits, Holdings, row_of, row_width
from setrelay.algebra.keys import (
    NO_KEYS,
    Mask,
    Words,
    among,
    digest_of,
    is_ascending,
    keys_of,
    split_owners,
    union_of,
)
from setrelay.algebra.sketch import MAX_CAPACITY
from setrelay.algebra.summary import read_owned
from setrelay.errors import CapacityExceeded, ProtocolError
from setrelay.protocol.delivery import Chunk, Parcel, Rows
from setrelay.protocol.limits import MAX_ITEM, MAX_TRANSFER
from setrelay.protocol.messages import Broadcast, Resume, Welcome

_NOT_THE_ITEMS = "does not bring the items that this party lacks"


class NeedsKeys(Exception):
    """The pointers to this party's own keys could not be followed."""


class Verifier:
    """One round's result so far. A key that this party lacks may be 0 until its item arrives."""

    def __init__(
        self, broadcast: Broadcast, membership: Membership, index: Index, limits: Welcome
    ) -> None:
        _require(membership.name in broadcast.parties, "does not name this party")
        named, terms = len(set(broadcast.parties)), membership.terms
        enough = (terms.quorum or terms.parties) <= named == len(broadcast.parties) <= terms.parties
        _require(enough, "has the wrong number of parties")
        self._membership = membership
        self._room = min(limits.max_transfer, MAX_TRANSFER)
        self._max_item = min(limits.max_item, MAX_ITEM)
        self._round, self.epoch = limits.round, broadcast.epoch
        self._broadcast, self.differing = broadcast, broadcast.differing
        self._label = broadcast.parties.index(membership.name) + 1
        self._index = index
        self._owned = [_from_sketches(broadcast)]
        self._has_all_keys = True
        self._bits: list[Bits] = [np.zeros((0, row_width(len(broadcast.parties))), np.uint8)]
        self._keys: list[Words] = [NO_KEYS]
        self._cargo: list[Cargo] = []
        self._count = 0
        self._digest = index.digest

    def add_rows(self, rows: Rows) -> None:
        self._bits.append(bits := rows.bits(self._bits[0].shape[1]))
        _require(sum(map(len, self._bits)) <= self._broadcast.difference, "has too many rows")
        if rows.owned is not None:
            self._owned.append(rows.owned)
        elif self._membership.terms.capacity is None:
            self._has_all_keys = False
            part = Holdings(np.zeros(len(bits), np.uint64), bits)
            if (held := part.held_by(self._label)).any():
                if rows.held is None:
                    raise _wrong("does not say which keys this party holds")
                keys = rows.held.follow(int(held.sum()), self._index.shard_keys)
                if keys is None:
                    raise NeedsKeys
                part.keys[held] = keys
            self._owned.append(part.owned_keys())

    @property
    def has_all_rows(self) -> bool:
        return sum(map(len, self._bits)) == self._broadcast.difference

    @property
    def has_empty_parties(self) -> bool:
        return bool(self._broadcast.empty)

    def so_far(self) -> Resume:
        rows = sum(map(len, self._bits))
        return Resume(round=self._round, epoch=self.epoch, rows=rows, items=self._count)

    @cached_property
    def excluded(self) -> tuple[Mask, Words]:
        """The rows that this party lacks and does not want, and their items' hashes."""
        unwanted = ~self._listed.held_by(self._label) & self._has_all_keys
        mask, items = excluded_among(self._index, self._listed.keys[unwanted])
        unwanted[unwanted.copy()] = mask
        return unwanted, self._index.hashes(items)

    def held_keys(self, rows: Words) -> Words:
        listed = self._listed
        held = rows[-1] < len(listed) and listed.held_by(self._label, rows).all()
        _require(held, "asks for an item that this party does not hold")
        return listed.keys[rows]

    def add_items(self, message: Parcel | Chunk) -> None:
        cargo = message.cargo() if isinstance(message, Parcel) else message.cargo(self._max_item)
        self._room -= int(cargo.lengths.sum())
        self._count += len(cargo)
        _require(self._room >= 0, "is over its own limit for items")
        _require(self._count <= self._broadcast.differing, "has too many items")
        cargo, hashes = self._membership.unwrap(cargo, self._index)
        self._keys.append(keys_of(hashes))
        self._cargo.append(cargo)
        self._digest = digest_of(hashes, self._digest)

    def verify(self, union_digest: bytes) -> Outcome:
        index, (unwanted, hashes) = self._index, self.excluded
        received = np.concatenate(self._keys)
        order = received.argsort()
        received, holdings = received[order], self._listed
        if not self._has_all_keys:
            unknown = ~holdings.held_by(self._label)
            _require(unknown.sum() == len(received), _NOT_THE_ITEMS)
            holdings.keys[unknown] = received
            self._check_keys(holdings)
        if self._broadcast.empty:
            declined = holdings.keys[unwanted]
            holdings = self._with_common(received)
            unwanted = among(holdings.keys, declined)
        lacked = np.flatnonzero(~holdings.held_by(self._label) & ~unwanted)
        _require(len(lacked) == len(received), _NOT_THE_ITEMS)
        _require(np.array_equal(holdings.keys[lacked], received), "has an altered item")
        _require(digest_of(hashes, self._digest) == union_digest, "has the wrong digest")
        rows = np.empty_like(lacked)
        rows[order] = lacked
        return Outcome(
            salt=index.salt,
            parties=self._broadcast.parties,
            absent=self._broadcast.absent,
            holdings=holdings,
            size=index.size,
            duplicates=index.duplicates,
            excluded=int(unwanted.sum()),
            rows=rows,
            cargo=self._cargo,
            proofs=self._broadcast.proofs,
            notes=notes_in(self._broadcast, self._membership),
            features=frozenset(self._broadcast.features or ()),
            supported=frozenset(self._broadcast.supported or ()),
        )

    @cached_property
    def _listed(self) -> Holdings:
        owned, bits = np.concatenate(self._owned), np.concatenate(self._bits)
        _require(len(owned) == len(bits) == self._broadcast.difference, "is incomplete")
        keys, owners = split_owners(owned)
        listed = Holdings(keys, bits)
        everyone = row_of(range(1, len(self._broadcast.parties) + 1), bits.shape[1])
        _require(not (bits & ~everyone).any(), "has a holder that is no party")
        _require((bits != everyone).any(axis=1).all(), "has a row that no party lacks")
        _require(owners.all() and np.array_equal(owners, listed.owners()), "has a wrong owner")
        if self._has_all_keys:
            self._check_keys(listed)
        else:
            held = keys[listed.held_by(self._label)]
            _require(is_ascending(held), "has keys out of order")
        return listed

    def _check_keys(self, holdings: Holdings) -> None:
        _require(is_ascending(holdings.keys), "has keys out of order")
        mine = self._index.has(holdings.keys)
        _require(np.array_equal(mine, holdings.held_by(self._label)), "misstates this party's set")

    def _with_common(self, received: Words) -> Holdings:
        """The listed rows, and one for each item that only the empty parties lack."""
        listed, broadcast = self._listed, self._broadcast
        keys = union_of(self._index.shard_keys(0, WHOLE), received, listed.keys)
        _require(len(keys) == broadcast.differing, "has the wrong number of items")
        empty = set(broadcast.empty or ())
        holders = [label for label, name in enumerate(broadcast.parties, 1) if name not in empty]
        _require(holders and (self._label in holders or not self._index.size), "has a wrong holder")
        bits = np.tile(row_of(holders, listed.bits.shape[1]), (len(keys), 1))
        bits[keys.searchsorted(listed.keys)] = listed.bits
        return Holdings(keys, bits)


def _from_sketches(broadcast: Broadcast) -> Words:
    """At a fixed capacity, the party divides, interpolates and factors, as in the paper."""
    intersection, owned_union = broadcast.intersection, broadcast.owned_union
    if intersection is None or owned_union is None:
        return NO_KEYS
    points = len(intersection.values)
    _require(0 < points == len(owned_union.values) <= MAX_CAPACITY + 1, "has unfit sketches")
    try:
        return read_owned(intersection.sketch(), owned_union.sketch())
    except CapacityExceeded:
        raise _wrong("has sketches that do not decode") from None


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise _wrong(otherwise)


def _wrong(fault: str) -> ProtocolError:
    return ProtocolError(f"the relay's result {fault}", "Nothing was written. Check the relay.")
