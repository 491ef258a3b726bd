"""What a round remembers of the items that it has been sent. Most of them wait in the store."""

from dataclasses import dataclass

from relay_server.state import events as ev
from setrelay.algebra.keys import Words, add_digests

# The first of a round's items stay in memory too, so that a small round never reads the store.
BYTES_AT_HAND = 4 << 20


@dataclass(frozen=True)
class Upload:
    """A record of `count` items at a `position` of the log. `event` is set if kept in memory."""

    position: int
    count: int
    size: int
    event: ev.Uploaded | ev.Streamed | None


@dataclass(frozen=True)
class RowsUpload(Upload):
    """An upload of the items of some rows. `supplier` is 0 if they are in no order."""

    rows: Words
    hashes: Words
    supplier: int

    @classmethod
    def of(cls, event: ev.Uploaded, position: int, before: int) -> "RowsUpload":
        parcel = event.parcel
        assert parcel.hashes is not None
        size = event.size
        kept = event if before + size <= BYTES_AT_HAND else None
        hashes = parcel.hashes.reshape(-1, 2)
        return cls(position, len(hashes), size, kept, parcel.rows, hashes, event.supplier or 0)


@dataclass(frozen=True)
class Stream:
    """As much of a party's whole set as one run of that party has uploaded."""

    name: str
    uploads: tuple[Upload, ...] = ()
    count: int = 0
    digest: bytes = bytes(16)

    def with_part(self, event: ev.Streamed, position: int, before: int) -> "Stream":
        kept = event if before + event.size <= BYTES_AT_HAND else None
        part = Upload(position, event.chunk.count, event.size, kept)
        digest = add_digests(self.digest, event.digest)
        return Stream(self.name, (*self.uploads, part), self.count + part.count, digest)
