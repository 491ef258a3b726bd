"""Works out which lines of a file a repair removes, replaces and appends."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from party_client.index.batches import batches_of
from party_client.sources.edits import Edits, Finder
from party_client.sources.undo_record import Change
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices, digest_of

NO_ITEMS = bytes(16)


@dataclass
class _Copy:
    """One copy of an item, before and after. One that is to be appended has no `lines`."""

    lines: range | None
    old: bytes | None
    new: bytes | None


@dataclass(frozen=True)
class LineChanges:
    """A repair of a file. The first `changes` are at these `places`, and the rest are appended.

    `met` is what `repair` returns, and `digest` is that of all items afterwards.
    """

    changes: Sequence[Change]
    places: Sequence[range]
    met: Counter[bytes]
    digest: bytes

    @property
    def written(self) -> list[bytes]:
        return [change.new for change in self.changes if change.new is not None]


class LineEditor:
    """Finds the items of some `Edits` while a file is read. `source` names it in errors."""

    def __init__(self, edits: Edits, source: str) -> None:
        self._edits, self._source = edits, source
        successors = filter(None, edits.successors.values())
        self._finder = Finder([*successors, *edits.counts, *edits.successors], edits.hashes)
        self._copies: list[_Copy] = []
        self._edited: list[bytes] = []
        self._digest = NO_ITEMS

    def take(self, batch: Items, lines_at: Callable[[Indices], list[range]]) -> Items:
        """Look through the next batch. Returns its items that are neither removed nor updated."""
        edits, stays = self._edits, np.ones(len(batch), np.bool_)
        self._digest = with_items(self._digest, batch)
        if not (found := self._finder.find(edits.outward(batch))):
            return batch
        places = np.array(list(found), np.int64)
        for place, held, lines in zip(found, batch.take(places), lines_at(places), strict=True):
            self._copies.append(copy := _Copy(lines, held, held))
            if (planned := found[place]) in edits.successors:
                stays[place], copy.new = False, edits.successor(held, planned)
                self._edited.append(planned)
        return batch.take(stays)

    def finish(self, added: Sequence[bytes]) -> LineChanges:
        """The changes, once the whole file has been read."""
        met = self._edits.counted(self._edited, self._source)
        self._copies += [_Copy(None, None, item) for item in added]
        met.update(self._mend_counts())
        others = Counter(copy.old for copy in self._copies if copy.old == copy.new)
        changed = [copy for copy in self._copies if copy.old != copy.new]
        changes = [Change(None, c.old, c.new, others=others[c.new or c.old]) for c in changed]
        digest = self._digest
        for batch in batches_of(copy.old for copy in changed if copy.old):
            digest = with_items(digest, batch, -1)
        for batch in batches_of(copy.new for copy in changed if copy.new):
            digest = with_items(digest, batch)
        return LineChanges(changes, [c.lines for c in changed if c.lines], met, digest)

    def _mend_counts(self) -> dict[bytes, int]:
        """Drop or append copies of the counted items. Returns how many, for each."""
        mended = {}
        for item, copies in self._counted_copies().items():
            wanted = self._edits.counts[item]
            if len(copies) > wanted:
                self._edits.counted([item] * len({copy.new for copy in copies}), self._source)
            self._copies += [_Copy(None, None, copies[-1].new) for _ in range(len(copies), wanted)]
            for copy in copies[wanted:]:
                copy.new = None
            if len(copies) != wanted:
                mended[item] = abs(len(copies) - wanted)
        return mended

    def _counted_copies(self) -> dict[bytes, list[_Copy]]:
        """The copies that each counted item would have, with those that are new last."""
        edits, found, start = self._edits, defaultdict(list), 0
        held = [copy for copy in self._copies if copy.new] if edits.counts else []
        held.sort(key=lambda copy: copy.old != copy.new)
        finder = Finder(edits.counts, edits.hashes)
        for batch in batches_of(copy.new or b"" for copy in held):
            for place, item in finder.find(edits.outward(batch)).items():
                found[item].append(held[start + place])
            start += len(batch)
        return found


def with_items(digest: bytes, items: Items, sign: int = 1) -> bytes:
    """Add the items to a digest that does not depend on their order, or subtract them."""
    return digest_of(items.hashes(bytes(16)), digest, sign)
