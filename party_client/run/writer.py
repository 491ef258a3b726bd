"""Carries out one source's plan, and reports what was done."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from party_client.index.copies import original
from party_client.observer import Warn
from party_client.plan.conflicts import shared_keys
from party_client.plan.pending import Outdated, PendingAdditions
from party_client.plan.plan import Plan
from party_client.report.report import Report
from party_client.run.decision import Decision
from party_client.run.reports import reports_on
from party_client.run.task import Task
from party_client.run.undo.recording import keeper
from party_client.sources.base import Exportable, Relational, Scriptable, Source, Withheld, Writable
from party_client.sources.edits import Edits
from party_client.sources.files.output import new_file
from party_client.sources.rows.tag import untagged
from setrelay.errors import InputError, Refused
from setrelay.text import counted, printable


class PlanWriter:
    """Writes a plan into its source, into a copy of that, or as a script."""

    def __init__(self, decision: Decision, warn: Warn, outdated: Outdated | None = None) -> None:
        self._decision, self._source, self._warn = decision, decision.own.source, warn
        plan, rows = decision.plan, decision.rows
        self._additions = PendingAdditions(plan, rows, rows.index, decision.own.key)
        self._additions.follows_party = decision.follows_party
        self._additions.outdated = outdated or self._additions.outdated
        self._edits = Edits(
            plan.edits, rows.index.hashes, rows.spellings, counts=decision.counts.counts
        )
        self._added: Sequence[bytes] = ()
        self._copies: Counter[bytes] = Counter()
        self._left: list[bytes] = []
        self._has_written = self._is_scripted = False
        self.is_withheld = decision.is_withheld

    @property
    def has_changed(self) -> bool:
        return self._has_written and bool(self._added or self._copies.total())

    def write(self, task: Task) -> None:
        decision, additions = self._decision, self._additions
        plan, tracker, counts = decision.plan, decision.tracker, decision.counts
        if self.is_withheld:
            return
        if tracker:
            copies = counts.copies
            tracker.before_write(Plan([*plan.add, *copies.add], decision.losses, plan.update))
        try:
            self._change_source(task)
        except Withheld as error:
            self._warn(f"{error.cause}. {error.hint}")
            self.is_withheld = True
            return
        self._added, self._has_written = additions.items, True
        wanted = dict.fromkeys([*plan.edits, *counts.rows.values()])
        self._left = [item for item in wanted if not self._copies[item]]
        if tracker:
            gone = [item for item in decision.losses if self._copies[counts.rows.get(item, item)]]
            came = [*self._added, *filter(None, map(self._edits.successors.get, gone))]
            came += [copy for copy in counts.copies.add if self._copies[counts.rows[copy]]]
            tracker.after_write(replace(plan, conflicts=additions.conflicts), came, gone)
        # A run that reads its keys again will come back to them.
        if self._left and not decision.own.scanned:
            self._warn(
                f"left {counted(len(self._left), 'item')} of {self._source.name} that changed "
                f"during the round, such as {printable(untagged(self._left[0]), 100)}"
            )

    def export(self, output: Path) -> None:
        self._added = self._decision.counts.shown_with(self._decision.plan).add
        exportable(self._source).export(self._added, output)

    def write_script(self, output: Path) -> None:
        assert isinstance(self._source, Scriptable)
        if self.is_withheld:
            raise Refused(f"there is no plan to write to {output}", "Run again.")
        script = self._source.script(self._additions, self._edits)
        with new_file(output, "--sql") as file:
            file.write(f"-- The plan for {printable(self._source.name)}\n{script}".encode())
        self._is_scripted = True

    def dry_run(self) -> None:
        """Warn of what a database is sure to refuse."""
        if self._edits.successors and isinstance(self._source, Scriptable):
            with refusal_as_warning(self._warn):
                self._source.script(self._additions, self._edits)

    def finish(self) -> list[Report]:
        """The source's report, or one for each of its tables."""
        decision, additions, own = self._decision, self._additions, self._decision.own
        if isinstance(self._source, Relational):
            self._source.note_conflicts(additions.disputed, self._has_written)
        plan = decision.counts.shown_with(replace(decision.plan, conflicts=additions.conflicts))
        common = Report(
            own.source.name,
            decision.differences.result,
            plan,
            held_back=additions.held_back + decision.held_back,
            is_withheld=self.is_withheld,
            is_scripted=self._is_scripted,
            plain_bytes=own.plain_bytes,
            key=additions.key,
            of_rows=own.description.has_rows,
            skipped=decision.skipped,
            unsettled=decision.unsettled,
        )
        return reports_on(decision, common, self._done())

    def _change_source(self, task: Task) -> None:
        source, edits, additions = self._source, self._edits, self._additions
        # `undo` passes over the runs that only spread others' additions.
        is_repair = self._decision.losses or task.policy.kind not in ("union", "changes")
        if edits.successors or edits.counts or (additions.items and is_repair):
            if is_repair:
                keep = keeper(source, task.reading, task.repairing.state, self._shares_key(task))
                edits = replace(edits, keep=keep)
            self._copies = writable(source).repair(additions, edits)
        elif additions.items:
            writable(source).add(additions)

    def _shares_key(self, task: Task) -> Callable[[bytes], bool]:
        """A test of whether a row that goes has its `--key` in common with another."""
        decision, key = self._decision, self._decision.own.key
        if not (task.reading.key and key and decision.losses):
            return lambda row: False
        copies = [
            *map(original, decision.counts.copies.remove),
            *decision.repeats_of(decision.plan.edits),
        ]
        shared = {
            *map(key.of, copies),
            *shared_keys(key, decision.own.sets.distinct, decision.plan.edits),
        }
        # A stored row shows no key if its columns are compared under other names.
        return lambda row: bool(shared) and ((own := key.of(row)) is None or own in shared)

    def _done(self) -> dict[str, list[bytes]]:
        """The items that were added, removed, updated and left, once for each copy."""
        plan, counts, copies = self._decision.plan, self._decision.counts, self._copies
        done = {
            "added": list(self._added),
            "removed": [item for item in plan.remove for _ in range(copies[item])],
            "left": self._left,
        }
        updated = Counter({old: copies[old] for old, _ in plan.update})
        growing, olds = set(map(counts.rows.get, counts.copies.add)), {n: o for o, n in plan.update}
        for row, count in counts.counts.items():
            grows = count > copies[olds[row]] if row in olds else row in growing
            done["added" if grows else "removed"] += [row] * copies[row]
            # A copy that was updated and then removed counts only as removed.
            if row in olds and not grows:
                updated[olds[row]] -= copies[row]
        return done | {"updated": list(updated.elements())}


def writable(source: Source) -> Writable:
    if not isinstance(source, Writable):
        raise InputError(f"{source.name} can only be read", "Use diff, or make it the truth.")
    return source


def exportable(source: Source) -> Exportable:
    if not isinstance(source, Exportable):
        raise InputError(f"{source.name} cannot be copied to a file", "Leave out --output.")
    return source


@contextlib.contextmanager
def refusal_as_warning(warn: Warn | None) -> Iterator[None]:
    """Turns a refusal into a warning, unless there is no one to `warn`."""
    try:
        yield
    except (Refused, InputError) as error:
        if warn is None:
            raise
        warn(
            f"sync would refuse: {error.cause}. {error.hint.removeprefix('Nothing was written. ')}"
        )
