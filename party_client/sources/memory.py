"""Items that a program hands over."""

from collections.abc import Iterable

from shared.errors import InputError, LimitExceeded
from shared.items import CHUNK_BYTES, CHUNK_COUNT, MAX_ITEM, Items


def batches_of(items: Iterable[bytes | str]) -> list[Items]:
    if isinstance(items, str | bytes):
        raise InputError("items must be an iterable of items, not one string")
    batches, batch, size = [], [], 0
    for item in items:
        batch.append(item if type(item) is bytes else as_bytes(item))
        size += len(batch[-1])
        if size >= 4 * CHUNK_BYTES or len(batch) >= CHUNK_COUNT:
            if len(batch[-1]) > MAX_ITEM:
                raise LimitExceeded(f"an item is over the limit of {MAX_ITEM:,} bytes")
            batches.append(Items.of(batch))
            batch, size = [], 0
    return [*batches, Items.of(batch)]


def as_bytes(item: object) -> bytes:
    if isinstance(item, str):
        try:
            return item.encode()
        except UnicodeEncodeError:
            raise InputError(f"the item {item[:40]!a} is not valid Unicode") from None
    if isinstance(item, bytes | bytearray | memoryview):
        return bytes(item)
    raise InputError(f"an item must be bytes or str, not {type(item).__name__}")
