"""The upload of a party's own items."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from party_client.index.base import Index
from party_client.meeting.membership import Membership
from setrelay.algebra.cargo import Cargo, in_pieces
from setrelay.algebra.keys import Words
from setrelay.errors import LimitExceeded
from setrelay.protocol.delivery import BYTES_TO_PACK, PARCEL_BYTES, Chunk, Parcel


@dataclass(frozen=True)
class Supplier:
    """Packs the items that the relay asks for into messages."""

    membership: Membership
    index: Index
    epoch: int
    max_item: int

    def parcels(self, rows: Words, keys: Words) -> Iterator[Parcel]:
        cargo = self._wrapped(Cargo(self.index.items(keys)))
        return Parcel.split(self.epoch, rows, cargo.items, cargo.hashes)

    def chunks(self, keys: Words) -> Iterator[Chunk]:
        return self._chunks(self.index.cargo(keys), None)

    def whole_set(self, start: int) -> Iterator[Chunk]:
        return self._chunks(_after(start, self.index.cargo()), start)

    def _chunks(self, parts: Iterable[Cargo], start: int | None) -> Iterator[Chunk]:
        sealed = self.membership.secret is not None
        cargo = map(self._wrapped, filter(len, parts))
        for piece in in_pieces(cargo, PARCEL_BYTES if sealed else BYTES_TO_PACK):
            yield Chunk.of(self.epoch, piece, sealed, start)
            start = None if start is None else start + len(piece)

    def _wrapped(self, cargo: Cargo) -> Cargo:
        cargo = self.membership.wrap(cargo, self.index)
        if (largest := int(cargo.lengths.max())) > self.max_item:
            raise LimitExceeded(
                f"an item of {largest:,} bytes is over the relay's limit of {self.max_item:,}",
                "Its operator can raise --max-item.",
            )
        return cargo


def _after(count: int, parts: Iterable[Cargo]) -> Iterator[Cargo]:
    for part in parts:
        yield part.take(slice(count, None))
        count = max(0, count - len(part))
