"""Lets a stream be read from its start more than once."""

from collections.abc import Iterable, Iterator
from itertools import count

from party_client.index.spool import Spool
from party_client.index.tags import StoredItems
from setrelay.algebra.items import Items


class Rewindable:
    """A stream of blocks. Each `peek` starts again; `read` is the last pass, and keeps nothing."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks, self._spool = iter(blocks), Spool()
        self._kept: list[StoredItems] = []

    def peek(self) -> Iterator[bytes]:
        for place in count():
            if place == len(self._kept):
                if (block := next(self._blocks, None)) is None:
                    return
                self._kept.append(self._spool.keep(Items.of([block])))
            yield from self._kept[place].take(slice(None))

    def read(self) -> Iterator[bytes]:
        self._kept.reverse()
        while self._kept:
            yield from self._kept.pop().take(slice(None))
        yield from self._blocks
