"""The messages that carry a result's rows and its items."""

import zlib
from collections.abc import Callable, Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from setrelay.algebra import pointers
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.holdings import Bits, Holdings
from setrelay.algebra.items import CHUNK_BYTES, CHUNK_COUNT, Items, runs_of
from setrelay.algebra.keys import KEY_BITS, KEY_LIMIT, Words
from setrelay.errors import ProtocolError
from setrelay.protocol import packing
from setrelay.protocol.codec import Model, Numbers, Positions, WordArray, inflate
from setrelay.protocol.fields import Count, Values

# A dropped connection loses the message in transit, so messages are small for slow lines.
PARCEL_BYTES = 1 << 17
BYTES_TO_PACK = 1 << 18


class Held(Model):
    """Pointers to the keys of the rows that a party holds."""

    depth: Annotated[int, Field(ge=1, le=KEY_BITS)]
    first: Annotated[int, Field(ge=0, lt=KEY_LIMIT)]
    low: Annotated[int, Field(ge=0, le=KEY_BITS)]
    bits: bytes
    values: Values

    @classmethod
    def of(cls, keys: Words, set_size: int) -> Self:
        found = pointers.Pointers.to(keys, set_size)
        low, bits = pointers.pack_ascending(found.prefixes)
        first = int(found.prefixes[0])
        return cls(depth=found.depth, first=first, low=low, bits=bits, values=found.values)

    def follow(self, count: int, own_keys: Callable[[int, Words], Words]) -> Words | None:
        try:
            prefixes = pointers.unpack_ascending(self.first, count, self.low, self.bits)
            if int(prefixes.max()) >> self.depth or len(self.values) > pointers.MAX_VALUES:
                raise ValueError("a prefix is too long, or there are too many values")
        except ValueError as error:
            raise ProtocolError(f"the result's held keys are not valid: {error}") from None
        return pointers.Pointers(self.depth, prefixes, self.values).follow(own_keys)


class Rows(Model):
    """Some rows of a result, with all their keys or with those that the party holds."""

    type: Literal["rows"] = "rows"
    holders: bytes
    owned: WordArray | None = None
    held: Held | None = None

    @classmethod
    def split(cls, holdings: Holdings) -> Iterator[Self]:
        owned = holdings.owned_keys()
        step = min(PARCEL_BYTES // 8, CHUNK_BYTES // holdings.bits.shape[1])
        for first in range(0, len(holdings), step):
            part = slice(first, first + step)
            yield cls(holders=zlib.compress(holdings.bits[part].tobytes(), 4), owned=owned[part])

    def bits(self, width: int) -> Bits:
        try:
            return np.frombuffer(inflate(self.holders, CHUNK_BYTES), np.uint8).reshape(-1, width)
        except ValueError as error:
            raise ProtocolError(f"the result's holders are not valid: {error}") from None


class Parcel(Model):
    """Uncompressed items in row order, for the relay's log and for peers without chunks."""

    type: Literal["items"] = "items"
    epoch: Count
    rows: Positions
    lengths: Numbers
    data: bytes
    hashes: WordArray | None = None

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if len(self.lengths) != len(self.rows) or int(self.lengths.sum()) != len(self.data):
            raise ValueError("the lengths do not fit the rows and the data")
        if self.hashes is not None and len(self.hashes) != 2 * len(self.rows):
            raise ValueError("the hashes do not fit the rows")
        return self

    @classmethod
    def split(
        cls, epoch: int, rows: Words, items: Items, hashes: Words | None = None
    ) -> Iterator[Self]:
        for chunk in runs_of(items.lengths, PARCEL_BYTES):
            part = items.take(chunk)
            yield cls(
                epoch=epoch,
                rows=rows[chunk],
                lengths=part.lengths,
                data=part.pack(),
                hashes=None if hashes is None else hashes[chunk].ravel(),
            )

    def cargo(self) -> Cargo:
        return Cargo(Items.packed(self.data, self.lengths), _pairs(self.hashes), loose=True)


class Packed(Model):
    """Items that are compressed together or, with `lengths`, sealed ones end to end."""

    data: bytes
    columns: Annotated[int, Field(ge=1, le=packing.MAX_COLUMNS)] | None = None
    lengths: Numbers | None = None

    @classmethod
    def of(cls, items: Items, sealed: bool) -> Self:
        if sealed:
            return cls(data=items.pack(), lengths=items.lengths)
        columns, data = packing.pack(list(items))
        return cls(data=data, columns=columns if columns > 1 else None)

    def items(self, count: int, most: int) -> Items:
        try:
            if self.lengths is None:
                return packing.unpack(self.data, count, self.columns or 1, most)
            if len(self.lengths) != count or not self.lengths.sum() == len(self.data) <= most:
                raise ValueError("the lengths do not fit the data, or its limit")
        except ValueError as error:
            raise ProtocolError(f"a chunk is not valid: {error}") from None
        return Items.packed(self.data, self.lengths)


class Chunk(Model):
    """A batch of items that decodes on its own. It has no keys, since the receiver can hash."""

    type: Literal["chunk"] = "chunk"
    epoch: Count
    count: Annotated[int, Field(ge=1, le=CHUNK_COUNT)]
    items: Packed
    spellings: Packed | None = None
    hashes: WordArray | None = None
    loose: bool | None = None
    start: Count | None = None  # in the upload of a whole set, the number of items before these

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if self.hashes is not None and len(self.hashes) != 2 * self.count:
            raise ValueError("the hashes do not fit the items")
        return self

    @classmethod
    def of(cls, epoch: int, cargo: Cargo, sealed: bool, start: int | None = None) -> Self:
        spellings = cargo.spellings if cargo.spellings and cargo.spellings.lengths.any() else None
        return cls(
            epoch=epoch,
            count=len(cargo),
            items=Packed.of(cargo.items, sealed),
            spellings=Packed.of(spellings, sealed) if spellings else None,
            hashes=None if cargo.hashes is None else cargo.hashes.ravel(),
            loose=cargo.loose or None,
            start=start,
        )

    def cargo(self, max_item: int) -> Cargo:
        """Unpack the items. They may exceed CHUNK_BYTES only if there is just one."""
        most = max(CHUNK_BYTES, max_item if self.count == 1 else 0)
        items = self.items.items(self.count, most)
        spellings = self.spellings.items(self.count, most) if self.spellings else None
        return Cargo(items, _pairs(self.hashes), spellings, bool(self.loose))


def _pairs(words: Words | None) -> Words | None:
    return None if words is None else words.reshape(-1, 2)
