"""The additions of a plan, kept right while the source changes under it."""

from collections.abc import Callable, Sequence, Set
from functools import cached_property
from itertools import compress

import numpy as np

from party_client.index.base import Index
from party_client.index.batches import batches_of
from party_client.plan.conflicts import Conflict
from party_client.plan.plan import Plan
from party_client.result.differences import Differences
from party_client.result.result import Missing
from party_client.sources.rows.key import RowKey
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Words, among, keys_of, union_of

Outdated = Callable[[Sequence[bytes]], Set[bytes]]


class PendingAdditions:
    """The items still to be added. One drops out if the source gains it, or a row with its key.

    `notice` takes time only for what it is shown, so a source can call it in the last moment before
    it writes. An undo has no `differences`. `outdated` tells which items their holder has changed.
    """

    def __init__(
        self, plan: Plan, differences: Differences | None, index: Index, key: RowKey | None
    ) -> None:
        self.items, self.conflicts = plan.add, list(plan.conflicts)
        self._planned, self._differences, self._index, self._key = plan.add, differences, index, key
        self.ignored: Set[str] = frozenset()
        self.outdated: Outdated = lambda items: frozenset()
        self.is_undo, self.follows_party = differences is None, False
        self.held_back, self.spellings = 0, differences.spellings if differences else {}
        self.key, self.normalized = key.columns if key else (), index.is_normalized

    @property
    def disputed(self) -> list[bytes]:
        return [conflict.key for conflict in self.conflicts]

    def notice(self, held: Items) -> None:
        if not (self.items and len(held)):
            return
        hashes, planned = self._index.hashes(held), self._hashes
        gone: set[bytes] = set()
        if len(found := hashes[among(hashes[:, 0], self._low_words)]):
            same = among(planned[:, 0], union_of(found[:, 0])) & among(
                planned[:, 1], union_of(found[:, 1])
            )
            gone.update(compress(self._planned, same.tolist()))
        if self._key:
            # The plan has allowed for the rows that were read.
            new = held.take(~self._index.has(keys_of(hashes)))
            gone |= self._note_conflicts(self._key, new, gone)
        self._drop(gone)

    def confirm(self) -> None:
        self.leave_out(self.outdated(self.items))

    def leave_out(self, items: Set[bytes]) -> None:
        before = len(self.items)
        self._drop(items)
        self.held_back += before - len(self.items)

    def _drop(self, items: Set[bytes]) -> None:
        if items and not items.isdisjoint(self.items):
            self.items = [item for item in self.items if item not in items]

    def _note_conflicts(self, key: RowKey, held: Items, gone: set[bytes]) -> set[bytes]:
        """Returns the planned rows that now have a rival."""
        rivals: dict[bytes, bytes] = {}
        for row in held:
            if (theirs := self._by_key.pop(key.of(row), None)) and theirs not in gone:
                rivals[theirs] = row
        if self._differences is None:
            self.held_back += len(rivals)
            return set(rivals)
        me = self._differences.result.party
        for entry in self._differences.missing_entries(rivals.keys()) if rivals else []:
            mine = Missing(rivals[entry.item], me, entry.holders and (me,))
            self.conflicts.append(Conflict(key.of(entry.item) or b"", [mine, entry]))
        return set(rivals)

    @cached_property
    def _hashes(self) -> Words:
        return np.concatenate(list(map(self._index.hashes, batches_of(self._planned))))

    @cached_property
    def _low_words(self) -> Words:
        return union_of(self._hashes[:, 0])

    @cached_property
    def _by_key(self) -> dict[bytes | None, bytes]:
        assert self._key
        return {found: item for item in self._planned if (found := self._key.of(item))}
