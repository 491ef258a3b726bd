"""Takes the state of `--policy changes` through a round, and stores it at each step."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import replace

from party_client.changes import tombstones
from party_client.changes.tombstones import ChangeState, is_tombstone
from party_client.index.base import Index, hashes_of
from party_client.plan.guard import Guard
from party_client.plan.plan import Plan
from party_client.result.differences import Differences
from party_client.sources.rows.tag import table_of


class Tracker:
    """Compares a source as it was read with its `stored` state, and keeps that state up to date.

    `sizes` counts each table's rows, if there are several. Without `save`, it stores nothing.
    """

    def __init__(
        self,
        index: Index,
        sizes: Mapping[str, int],
        stored: ChangeState | None,
        save: Callable[[ChangeState], None] | None,
    ) -> None:
        self._index, self._sizes, self._save = index, sizes, save
        self._is_new = stored is None
        self.state = self._stored = stored or ChangeState.initial(index)
        self._came, self.gone = self.state.seen.since(index)
        self._heard: Mapping[bytes, int] = {}

    def check(self, guard: Guard, source: str, more_hint: str) -> None:
        """Refuses a truncated source, before any other party hears of its losses."""
        state, why = self.state, "they have gone from it since the last run"
        count = len(self.gone - state.planned)
        guard.check(source, {None: (count, len(state.seen))}, why, more_hint)
        for table, size in self._sizes.items() if count else ():
            lost = (before := state.sizes.get(table, 0)) - size
            guard.check(source, {table: (min(count, max(0, lost)), before)}, why, more_hint)

    def offer(self, is_local: bool) -> dict[bytes, bool]:
        """The tombstones to add to the set. Those that are not stored never leave this process."""
        if self._came or self.gone or self._is_new or self.state.planned:
            self._keep(replace(self.state.after_edits(self._came, self.gone), sizes=self._sizes))
        told = tombstones.as_items((self.state if is_local else self._stored).counters)
        return dict.fromkeys(told, True)

    def hear(self, whole: Differences, index: Index) -> tuple[Differences, Set[bytes]]:
        """The differences without tombstones, as is the `index`, and their deleted items."""
        heard = list(filter(is_tombstone, whole.missing))
        self._heard = tombstones.newer(heard, self.state.counters)
        differences = whole.without([*heard, *filter(is_tombstone, whole.held)], index)
        if not (counters := {**self.state.counters, **self._heard}):
            return differences, set()
        items = [entry.item for entry in differences.entries]
        pairs = zip(items, hashes_of(items, self._index), strict=True)
        return differences, {item for item, hash_ in pairs if counters.get(hash_, 1) % 2 == 0}

    def before_write(self, plan: Plan) -> None:
        """Stores the plan, so that after a crash its writes do not pass for the user's edits."""
        state, planned = self.state, self._hashes(plan.edits)
        if state.counters or state.rivals:
            coming = self._hashes([*plan.add, *(new for _, new in plan.update)])
            planned |= {each for each in coming if each in state.counters or each in state.rivals}
        if planned:
            self._keep(replace(state, planned=planned))

    def after_write(self, plan: Plan, added: list[bytes], removed: list[bytes]) -> None:
        disputed = self._hashes(v.item for conflict in plan.conflicts for v in conflict.versions)
        old = self.state
        new = old.after_round(self._heard, self._hashes(added), self._hashes(removed), disputed)
        has_learnt = (new.counters, new.rivals) != (old.counters, old.rivals)
        if added or removed or old.planned or has_learnt:
            sizes = Counter(old.sizes)
            if self._sizes:
                sizes.update(filter(None, map(table_of, added)))
                sizes.subtract(filter(None, map(table_of, removed)))
            self._keep(replace(new, sizes=sizes))

    def _keep(self, state: ChangeState) -> None:
        if self._save:
            self._save(state)
            self._stored = state
        self.state = state

    def _hashes(self, items: Iterable[bytes]) -> set[bytes]:
        return set(hashes_of(items, self._index))
