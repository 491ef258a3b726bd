"""Repeats as items, so that a set can count them.

An item's first copy is the item itself. Each further one is the item, a line feed, a zero byte and
the copy's number from 2. No line or row has a line feed in it.
"""

import re
from collections.abc import Callable, Iterable, Mapping

from setrelay.algebra.items import Items

_MARK = b"\n\0"
_NUMBER = re.compile(rb"[2-9]|[1-9][0-9]{1,17}")


def copy_of(item: bytes, number: int) -> bytes:
    return b"%s%s%d" % (item, _MARK, number)


def is_copy(item: bytes) -> bool:
    return _MARK in item and bool(_NUMBER.fullmatch(item.partition(_MARK)[2]))


def original(item: bytes) -> bytes:
    """The item that this is a copy of, or else the item itself."""
    return item.partition(_MARK)[0]


def number_of(copy: bytes) -> int:
    return int(copy.partition(_MARK)[2])


def form_with_copies(form: Callable[[Items], Items]) -> Callable[[Items], Items]:
    """The same way to normalize items, which leaves the numbers of copies as they are."""

    def normalized(items: Items) -> Items:
        if _MARK not in items.data:
            return form(items)
        parts = [item.partition(_MARK) for item in items]
        originals = form(Items.of([part[0] for part in parts]))
        return Items.of([new + b"".join(p[1:]) for new, p in zip(originals, parts, strict=True)])

    return normalized


def spell_with_copies(
    spell: Callable[[Iterable[bytes]], Mapping[bytes, bytes]],
) -> Callable[[Iterable[bytes]], Mapping[bytes, bytes]]:
    """The same way to find spellings, for first copies alone. A source repeats its own."""
    return lambda items: spell(item for item in items if _MARK not in item)
