"""Packs loose items into batches."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import cast

import numpy as np

from setrelay.algebra.items import CHUNK_COUNT, Items
from setrelay.errors import InputError, LimitExceeded
from setrelay.protocol.limits import MAX_ITEM

_OF_A_FRAME = ("__dataframe__", "__arrow_c_stream__", "dtypes")
_HINT = "Give `items` a list, a set or another iterable, of bytes or str."


def check_items(items: object) -> None:
    """Refuse, or warn of, what iterates over only a part of itself. The caller's caller gave it."""
    kind = type(items)
    if hasattr(kind, "columns") and any(hasattr(kind, name) for name in _OF_A_FRAME):
        raise InputError(
            "`items` is a data frame, whose rows are not what iterating over it gives",
            "Give one column, or a str for each row. Or save it as CSV, and use setrelay.diff.",
        )
    if isinstance(items, Mapping):
        warnings.warn(
            "`items` is a mapping, so only its keys count. Give its keys() if that is meant, "
            "or else one item for each key with its value.",
            RuntimeWarning,
            stacklevel=3,
        )


def too_large() -> LimitExceeded:
    return LimitExceeded(
        f"an item is over the limit of {MAX_ITEM:,} bytes", "Leave it out of `items`, or split it."
    )


def batches_of(items: Iterable[bytes | str]) -> list[Items]:
    batches, rest = [], _iterator(items)
    while batch := _next_batch(rest):
        plain = set(map(type, batch)) == {bytes}
        batches += _fitted(cast(list[bytes], batch) if plain else list(map(as_bytes, batch)))
    return batches


def _iterator(items: Iterable[bytes | str]) -> Iterator[bytes | str]:
    if isinstance(items, str | bytes):
        raise InputError("items must be an iterable of items, not one string", _HINT)
    try:
        return iter(items)
    except TypeError:
        if isinstance(items, Iterable):
            raise
        raise InputError(f"items must be iterable, not {type(items).__name__}", _HINT) from None


def _next_batch(rest: Iterator[bytes | str]) -> list[bytes | str]:
    try:
        return list(islice(rest, CHUNK_COUNT))
    except RuntimeError as error:
        # Python's containers have no error class for this, but all end their message so.
        if not str(error).endswith("during iteration"):
            raise
        raise InputError(
            "the items changed while they were being read",
            "Give `items` a copy, or keep them in an ItemSet, which may change at any time.",
        ) from None


def _fitted(batch: list[bytes]) -> list[Items]:
    """The batch, halved until each part fits one buffer."""
    lengths = np.fromiter(map(len, batch), np.uint64, len(batch))
    if lengths.sum() <= MAX_ITEM:
        return [Items.packed(b"".join(batch), lengths)]
    if len(batch) == 1:
        raise too_large()
    return _fitted(batch[: len(batch) // 2]) + _fitted(batch[len(batch) // 2 :])


def as_bytes(item: object) -> bytes:
    if isinstance(item, str):
        try:
            return item.encode()
        except UnicodeEncodeError:
            raise InputError(
                f"the item {item[:40]!a} is not valid Unicode", "Put it in `items` as bytes."
            ) from None
    if isinstance(item, bytes | bytearray | memoryview):
        return bytes(item)
    raise InputError(f"an item must be bytes or str, not {type(item).__name__}", _HINT)
