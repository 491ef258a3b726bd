"""The upload of a resolved round's items: who must supply each, and the digests' check."""

import numpy as np

from relay_server.state import events as ev
from relay_server.state.round import Member, Round
from relay_server.state.uploads import RowsUpload, Stream
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.holdings import Holdings, row_width
from setrelay.algebra.keys import (
    NO_KEYS,
    Mask,
    Words,
    add_digests,
    among,
    digest_of,
    keys_of,
    split_owners,
)
from setrelay.errors import ProtocolError
from setrelay.protocol.delivery import Chunk, Packed, Parcel


class Suppliers:
    """Who is to supply each row: its label in `labels`, or 0 once sent. `owing` counts by label."""

    def __init__(self, present: list[str], labels: Words, parties: int) -> None:
        self.present = present
        self.labels = labels.astype(np.uint16)
        self.owing = np.bincount(self.labels, minlength=parties + 1)

    def mark_received(self, rows: Words) -> None:
        self.owing -= np.bincount(self.labels[rows], minlength=len(self.owing))
        self.labels[rows] = 0


class Transfer:
    """Tracks the uploads of one epoch. Row r is the result's r-th key.

    The parties that are `empty` get one party's whole set, and then the rows that that one lacks.
    """

    def __init__(self, round_: Round) -> None:
        assert round_.broadcast
        self.labels = {name: label for label, name in enumerate(round_.members, 1)}
        self.empty = set(round_.broadcast.empty or ())
        self.whole: Stream | None = None
        width = row_width(len(round_.members))
        owned = np.concatenate([NO_KEYS, *(r.owned for r in round_.rows if r.owned is not None)])
        bits = np.vstack([np.zeros((0, width), np.uint8), *(r.bits(width) for r in round_.rows)])
        keys, self._owners = split_owners(owned)
        self.holdings = Holdings(keys, bits)
        self.hashes = np.zeros((len(keys), 2), np.uint64)
        self._salt, self._terms = round_.salt, round_.terms
        self._uploads: tuple[RowsUpload, ...] = ()
        self._lacking = np.ones(len(keys), np.bool_)
        self._suppliers: Suppliers | None = None

    @property
    def complete(self) -> bool:
        return not (self._lacking.any() or self.needs_a_whole_set)

    @property
    def needs_a_whole_set(self) -> bool:
        return bool(self.empty) and self.whole is None

    def catch_up(self, round_: Round) -> None:
        for upload in round_.uploads[len(self._uploads) :]:
            self.hashes[upload.rows], self._lacking[upload.rows] = upload.hashes, False
            if self._suppliers:
                self._suppliers.mark_received(upload.rows)
        self._uploads = round_.uploads
        ended = (s for s in round_.streams.values() if s.count == round_.members[s.name].size)
        self.whole = next(ended, None)

    def suppliers(self, present: list[str]) -> Suppliers:
        """An item comes from its first holder that is present, or else from its owner."""
        if self._suppliers is None or self._suppliers.present != present:
            here = self.holdings.owners(among=[self.labels[name] for name in present])
            suppliers = np.where(here, here, self._owners) * self._lacking
            self._suppliers = Suppliers(present, suppliers, len(self.labels))
        return self._suppliers

    def streamer(self, round_: Round) -> str | None:
        """Who is to send its whole set: of those present, the one that has come furthest."""
        if not self.needs_a_whole_set:
            return None
        holders = (each for each in round_.members.values() if each.size)
        return max(holders, key=lambda each: (each.present, round_.stream_of(each).count)).name

    def uploaded(self, draft: Round, name: str, cargo: Cargo, now: float) -> ev.Uploaded | None:
        """The event for those of the items that `draft` lacks, if it lacks any."""
        hashes, label, known = self._hashes_of(cargo), self.labels[name], self.holdings.keys
        places = known.searchsorted(keys := keys_of(hashes))
        if places.max() >= len(known) or not np.array_equal(known[places], keys):
            raise ProtocolError("an item does not match its key")
        places, firsts = np.unique(places, return_index=True)
        rows = places.astype(np.uint64)
        if not self.holdings.held_by(label, rows).all():
            raise ProtocolError("an item was sent for a row that this party does not hold")
        unstored = np.concatenate([NO_KEYS, *(u.rows for u in draft.uploads[len(self._uploads) :])])
        new = self._lacking[rows] & ~among(rows, np.sort(unstored))
        if not new.any():
            return None
        rows, firsts = rows[new], firsts[new]
        by_row = cargo.take(firsts)
        parcel = Parcel(
            epoch=draft.epoch,
            rows=rows,
            lengths=by_row.items.lengths,
            data=by_row.items.pack(),
            hashes=hashes[firsts].ravel(),
        )
        return ev.Uploaded(
            round=draft.number,
            at=now,
            parcel=parcel,
            supplier=None if cargo.loose else label,
            order=None if cargo.loose else firsts.argsort().astype(np.uint64),
            spellings=Packed.of(by_row.spellings, sealed=True) if by_row.spellings else None,
        )

    def streamed(
        self, draft: Round, member: Member, chunk: Chunk, cargo: Cargo, now: float
    ) -> ev.Streamed | None:
        """The event for a part of a whole set, if it is the next and is still needed."""
        count = draft.stream_of(member).count
        if not self.empty or chunk.count + (chunk.start or 0) > member.size:
            raise ProtocolError("more of a whole set was sent than was asked for")
        if chunk.start != count or self.whole:
            return None
        # Only under a secret does a receiver need the hashes, to open the items.
        onward = {"start": None} | ({} if self._terms.secret else {"hashes": None})
        return ev.Streamed(
            round=draft.number,
            at=now,
            name=member.name,
            chunk=chunk.model_copy(update=onward),
            size=int(cargo.lengths.sum()),
            digest=digest_of(self._hashes_of(cargo)),
        )

    def rows_for(self, name: str) -> Mask:
        """The rows whose items a party gets."""
        peer = self.whole.name if self.whole and name in self.empty else name
        return ~self.holdings.held_by(self.labels[peer])

    def union_digest(self, name: str, digest: bytes) -> bytes:
        """A party's digest plus the items that it lacks. Without a collision, all agree."""
        if self.whole and name in self.empty:
            digest = add_digests(digest, self.whole.digest)
        return digest_of(self.hashes[self.rows_for(name)], digest)

    def _hashes_of(self, cargo: Cargo) -> Words:
        if not self._terms.opaque:
            return cargo.items.hashes(self._salt)
        if cargo.hashes is None:
            raise ProtocolError("encrypted items must come with their hashes")
        return cargo.hashes
