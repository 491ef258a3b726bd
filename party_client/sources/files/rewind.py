"""Blocks that can be looked through from their start many times, and then read once."""

from collections.abc import Iterable, Iterator
from itertools import count

from party_client.index.spool import Spool
from party_client.index.tags import StoredItems
from setrelay.algebra.items import Items


class Rewindable:
    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks, self._spool = iter(blocks), Spool()
        self._seen: list[StoredItems] = []

    def look(self) -> Iterator[bytes]:
        for place in count():
            if place == len(self._seen):
                if (block := next(self._blocks, None)) is None:
                    return
                self._seen.append(self._spool.keep(Items.of([block])))
            yield from self._seen[place].take(slice(None))

    def read(self) -> Iterator[bytes]:
        self._seen.reverse()
        while self._seen:
            yield from self._seen.pop().take(slice(None))
        yield from self._blocks
