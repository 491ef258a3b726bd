"""Reverses recorded runs in a source, latest first."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.observer import Warn
from party_client.plan.pending import PendingAdditions
from party_client.plan.plan import Plan
from party_client.run.reading import key_of
from party_client.run.undo.history import RecordedRun, UndoHistory
from party_client.run.undo.reversal import (
    Reversal,
    RunCounts,
    apply_steps,
    net_changes,
    reversal_of,
)
from party_client.run.undo.target import SALT, Target
from party_client.run.writer import writable
from party_client.sources.base import Restorable, Withheld
from party_client.sources.edits import Edits
from party_client.sources.rows.tag import untagged
from party_client.sources.undo_record import Change, NotWritten, RunChanges, UndoRecord
from setrelay.errors import InputError
from setrelay.text import counted

_MOST_RECOUNTS = 3


@dataclass(frozen=True)
class Undone:
    """What an undo did to the run of time `at`. Items that were edited since then are `left`.

    `steps` are the changes that it reversed. `key` and `of_rows` help to show them.
    """

    source: str
    at: float
    steps: Sequence[Change]
    left: int = 0
    is_withheld: bool = False
    key: Sequence[str] = ()
    of_rows: bool = False

    @property
    def added(self) -> int:
        return sum(step.new is None for step in self.steps)

    @property
    def removed(self) -> int:
        return sum(step.old is None for step in self.steps)

    @property
    def updated(self) -> int:
        return len(self.steps) - self.added - self.removed


@dataclass
class Undo:
    """One `setrelay undo`: of the latest run, or of all `since` a time."""

    history: UndoHistory
    warn: Warn
    since: float | None = None
    only_removed: bool = False
    is_dry: bool = False
    _pretended: dict[str | None, Counter[bytes]] = field(
        default_factory=lambda: defaultdict(Counter)
    )

    def runs(self) -> Iterator[Undone]:
        """Reverse each run, and yield what that did. It stops at one that is withheld."""
        undone = None
        for undone in islice(self._each(), 1 if self.since is None else None):
            yield undone
            if undone.is_withheld:
                return
        if undone is None:
            raise self.history.nothing_to_undo(self.only_removed or self.since is not None)

    def _each(self) -> Iterator[Undone]:
        for run in self.history.latest_first(self.since):
            if self.only_removed and all(change.new for change in run.record.run.changes):
                continue
            self.history.check_whole(run.record)
            target = Target(run, self.warn)
            # It goes ahead beside a watcher, which never ends.
            lock = (
                contextlib.nullcontext() if self.is_dry else writable(target.source).reserve("undo")
            )
            with lock:
                undone = self._reverse(run, target)
            if undone:
                yield undone

    def _reverse(self, run: RecordedRun, target: Target) -> Undone | None:
        """None if the run turns out never to have been written."""
        record, source = run.record, target.source
        if not record.path.exists():
            raise InputError("another undo has just reversed that run", "Check the source.")
        changes = net_changes(list(map(target.tagged, record.run.changes)))
        if isinstance(source, Restorable) and not (self.only_removed or self._pretended):
            if self.is_dry and source.is_as_left(record.run):
                return self._finish(record, target, changes, 0)
            if not self.is_dry and source.restore(record.run):
                return self._finish(record, target, changes, 0)
        target.allow_for_new_columns()
        if not record.is_confirmed:
            if not self._was_written(record, target, changes):
                return None
            record = record if self.is_dry else record.confirmed()
        if self.only_removed:
            changes = [change for change in changes if change.new is None]
        try:
            steps, left = self._recounting(target, changes)
        except Withheld as error:
            self.warn(f"{error.cause}. {error.hint} The run's record is kept.")
            return Undone(source.name, record.at, (), len(changes), is_withheld=True)
        return self._finish(record, target, steps, left)

    def _was_written(self, record: UndoRecord, target: Target, changes: list[Change]) -> bool:
        counts = RunCounts(changes)
        verdict = counts.was_written(target.count(counts.items, self._pretended))
        if verdict is None:
            raise InputError(
                f"that run was cut short, and {target.source.name} has been edited since, so it is "
                "not known whether the run was written",
                f"Nothing was written. If it was, rename {record.path} to end in .run. "
                "If not, move that file away.",
            )
        if not verdict:
            self.warn("passed over a run that was cut short before it wrote anything")
            if not self.is_dry:
                record.dismiss()
        return verdict

    def _recounting(self, target: Target, changes: list[Change]) -> tuple[list[Change], int]:
        counts = RunCounts(changes)
        has_copies = max([0, *counts.before.values(), *counts.after.values()]) > 1
        # Where a key rules out copies, `repair` finds what has changed without a scan.
        must_count = self.is_dry or has_copies or not target.has_unique_rows
        for _ in range(_MOST_RECOUNTS):
            with contextlib.suppress(_MoreCopies):
                return self._put_back(target, changes, must_count)
            must_count = True
        return self._put_back(target, changes, must_count)

    def _put_back(
        self, target: Target, changes: list[Change], must_count: bool
    ) -> tuple[list[Change], int]:
        """Reverse the changes item by item. Returns those that it did, and how many it left."""
        counts = RunCounts(changes)
        held = target.count(counts.items, self._pretended) if must_count else counts.after
        reversal = reversal_of(changes, held)
        _check_new_columns(target, reversal, held)
        # The run's own items may share a key with those that come back.
        index = LocalIndex(batches_of(item for item in counts.items if held[item]), SALT)
        key = key_of(target.source, target.options, None)
        additions = PendingAdditions(Plan(reversal.add), None, index, key)
        additions.spellings = {row: own[0] for row, own in reversal.spellings.items() if own[0]}
        additions.follows_party = target.is_unlogged
        additions.leave_out(self._displaced(target, reversal, index))
        missed: set[bytes] = set()
        if self.is_dry:
            for batch in target.read(self._pretended) if key and reversal.add else ():
                additions.notice(batch)
        elif reversal.steps:
            keep = partial(_check_copies, target, reversal)
            edits = Edits(
                reversal.successors,
                index.hashes,
                additions.spellings,
                keep,
                counts=reversal.counts,
                copy_spellings=reversal.spellings,
            )
            met = writable(target.source).repair(additions, edits)
            missed = {item for item in reversal.successors if not met[item]}
        dropped = set(reversal.add) - set(additions.items)
        steps = [s for s in reversal.steps if s.new not in missed and s.old not in dropped]
        edited = len(reversal.left) + sum(step.new in missed for step in reversal.steps)
        return steps, edited + additions.held_back

    def _displaced(self, target: Target, reversal: Reversal, index: LocalIndex) -> set[bytes]:
        """The removed rows that were alone with their loose key, which another row now has."""
        if not target.loose_key:
            return set()
        alone = set(reversal.add) - {step.old for step in reversal.steps if step.shared_key}
        pending = PendingAdditions(Plan(list(alone)), None, index, target.loose_key)
        for batch in target.read(self._pretended) if alone else ():
            pending.notice(batch)
        return alone - set(pending.items)

    def _finish(self, record: UndoRecord, target: Target, steps: list[Change], left: int) -> Undone:
        """Bring the record up to date, or in a dry run, remember what would have changed."""
        name, where = target.source.name, ""
        steps = list(map(_untagged, steps)) if len(record.tables) > 1 else steps
        if self.is_dry:
            for step in steps:
                apply_steps(self._pretended[step.table], [step])
        elif not self.only_removed:
            where = f"; the run's record is now {record.close(is_whole=not left)}"
        elif rest := _without(record.run.changes, steps):
            shorter = RunChanges(rest, is_unlogged=record.run.is_unlogged)
            replace(record, run=shorter if steps else record.run).save()
        else:
            record.close(is_whole=True)
        if left:
            self.warn(
                f"{'would leave' if self.is_dry else 'left'} {counted(left, 'item')} that {name} "
                f"no longer has as that run left it{where}"
            )
        undone = Undone(name, record.at, steps, left)
        if self.is_dry:
            key = key_of(target.source, target.options, None)
            of_rows = target.source.describe().has_rows
            return replace(undone, key=key.columns if key else (), of_rows=of_rows)
        return undone


class _MoreCopies(NotWritten):
    """The error for copies of an item that came after they were counted."""


def _check_copies(
    target: Target, reversal: Reversal, run: RunChanges
) -> contextlib.AbstractContextManager[None]:
    """Called in place of keeping a record: stops a write that would take uncounted copies."""
    going = Counter(target.tagged(change).old for change in run.changes)
    if any(going[item] > most for item, most in reversal.going.items()):
        raise _MoreCopies(
            f"copies of an item keep being added to {target.source.name}",
            "Nothing was written. Run again when that has stopped.",
        )
    return contextlib.nullcontext()


def _check_new_columns(target: Target, reversal: Reversal, held: Counter[bytes]) -> None:
    """Refuse to remove a row, or to choose among copies, where new columns may tell them apart."""
    if target.new_columns and any(s.new and (not s.old or held[s.new] > 1) for s in reversal.steps):
        other_way = "--only removed brings back the removed rows in spite of it. "
        raise target.refusal_of_new_columns(target.source, other_way)


def _untagged(change: Change) -> Change:
    old, new = (row and untagged(row) for row in (change.old, change.new))
    return change._replace(old=old, new=new)


def _without(changes: Sequence[Change], restored: Sequence[Change]) -> list[Change]:
    """A run's changes, less the removals that were `restored`. Those copies count as left alone."""
    back = Counter((change.table, change.old) for change in restored)
    due, rest = back.copy(), []
    for change in net_changes(changes):
        item = change.table, change.old
        if change.new:
            rest.append(change)
        elif due[item] > 0:
            due[item] -= 1
        else:
            rest.append(change._replace(others=change.others + back[item]))
    return rest
