"""Takes a source's memory through a run under `--policy changes`, and stores it at each step."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import replace

from party_client.changes import tombstones as marks
from party_client.changes.seen import hashes_of
from party_client.changes.tombstones import Memory
from party_client.index.batches import batches_of
from party_client.plan.guard import Guard
from party_client.plan.plan import Plan
from party_client.result.differences import (
    as_compared,
    differing,
    held_differing,
    missing_items,
    without_items,
)
from party_client.result.result import Result
from party_client.run.reading import Loaded
from party_client.sources.rows import tag_for, tag_of
from setrelay.algebra.keys import keys_of, union_of


class Tracker:
    """`memory` is as it was stored, if it was. Without `save`, the run stores nothing."""

    def __init__(
        self, own: Loaded, memory: Memory | None, save: Callable[[Memory], None] | None
    ) -> None:
        self._own, self._save = own, save
        self._is_new = memory is None
        self.memory = self._stored = memory or Memory.afresh(own.index)
        self._came, self.gone = self.memory.seen.since(own.index)
        self._heard: Mapping[bytes, int] = {}

    def check(self, guard: Guard, otherwise: str) -> None:
        """A truncated source is stopped here, before anyone hears of it."""
        own, memory = self._own, self.memory
        count, seen = len(self.gone - memory.planned), "they have gone from it since the last run"
        guard.check(own.name, {None: (count, len(memory.seen))}, seen, otherwise)
        sizes = {t: tag_for(t) for t in own.source.table_keys} if own.source and count else {}
        for table, tag in sizes.items():
            lost = (before := memory.sizes.get(tag, 0)) - own.rows_by_tag.get(tag, 0)
            guard.check(own.name, {table: (min(count, max(0, lost)), before)}, seen, otherwise)

    def offer(self, is_private: bool) -> Loaded:
        """The source with its marks. Those that are not stored go only to a `private` meeting."""
        own = self._own
        if self._came or self.gone or self._is_new or self.memory.planned:
            edited = self.memory.after_edits(self._came, self.gone)
            self._keep(replace(edited, sizes=dict(own.rows_by_tag)))
        told = marks.as_items((self.memory if is_private else self._stored).marks)
        self._own = replace(own, marked=own.index.changed(dict.fromkeys(told, True)))
        return self._own

    def hear(self, whole: Result) -> tuple[Result, Set[bytes]]:
        """The result without its marks, and those of its items that are deleted."""
        own, offered = self._own, as_compared(whole, self._own.offered)
        heard = list(filter(marks.is_mark, missing_items(whole)))
        self._heard = marks.newer(heard, self.memory.marks)
        batches = batches_of([*heard, *filter(marks.is_mark, held_differing(whole, offered))])
        keys = union_of(*(keys_of(offered.hashes(batch)) for batch in batches))
        index = as_compared(whole, own.index)
        result = without_items(whole, index, keys)
        if not (counters := {**self.memory.marks, **self._heard}):
            return result, set()
        items = [entry.item for entry in differing(result, index)]
        pairs = zip(items, hashes_of(items, own.index), strict=True)
        return result, {item for item, hash_ in pairs if counters.get(hash_, 1) % 2 == 0}

    def before_write(self, plan: Plan) -> None:
        """After a crash, what the run wrote must not pass for the user's own edits."""
        memory, planned = self.memory, self._hashes(plan.edits)
        if memory.marks or memory.rivals:
            coming = self._hashes([*plan.add, *(new for _, new in plan.update)])
            planned |= {each for each in coming if each in memory.marks or each in memory.rivals}
        if planned:
            self._keep(replace(self.memory, planned=planned))

    def after_write(self, plan: Plan, added: list[bytes], removed: list[bytes]) -> None:
        disputed = self._hashes(v.item for conflict in plan.conflicts for v in conflict.versions)
        before = self.memory
        after = before.after_round(
            self._heard, self._hashes(added), self._hashes(removed), disputed
        )
        if (
            added
            or removed
            or before.planned
            or (after.marks, after.rivals) != (before.marks, before.rivals)
        ):
            sizes = Counter(before.sizes)
            if self._own.source and self._own.source.table_keys:
                sizes.update(map(tag_of, added))
                sizes.subtract(map(tag_of, removed))
            self._keep(replace(after, sizes=sizes))

    def _keep(self, memory: Memory) -> None:
        if self._save:
            self._save(memory)
            self._stored = memory
        self.memory = memory

    def _hashes(self, items: Iterable[bytes]) -> set[bytes]:
        return set(hashes_of(items, self._own.index))
