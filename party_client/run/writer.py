"""Carries out one source's plan, and reports what was done."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from party_client.observer import Warn
from party_client.options import SourceOptions
from party_client.plan.pending import PendingAdditions
from party_client.report.report import Report
from party_client.report.tables import plans_by_table
from party_client.run.decision import Decision
from party_client.sources.base import Exportable, Relational, Scriptable, Source, Writable
from party_client.sources.edits import Edits
from party_client.sources.files.output import new_file
from party_client.sources.rows.tag import table_of
from party_client.sources.undo_record import UndoRecords
from setrelay.errors import InputError, Refused
from setrelay.text import counted, printable


class PlanWriter:
    """Writes a plan into its source, into a copy of that, or as a script."""

    def __init__(self, decision: Decision, warn: Warn) -> None:
        self._decision, self._source, self._warn = decision, decision.own.source, warn
        plan, differences = decision.plan, decision.differences
        self._additions = PendingAdditions(plan, differences, differences.index, decision.own.key)
        self._edits = Edits(plan.edits, differences.index.hashes, self._additions.spellings)
        self._added: Sequence[bytes] = ()
        self._copies: Counter[bytes] = Counter()
        self._left: list[bytes] = []
        self._has_written = self._is_scripted = False

    def write(self, reading: SourceOptions, state: Path | None) -> None:
        source, edits, additions = self._source, self._edits, self._additions
        plan, tracker = self._decision.plan, self._decision.tracker
        if self._decision.is_withheld:
            return
        if tracker:
            tracker.before_write(plan)
        if edits.successors:
            keep = partial(UndoRecords(source.identity(), state).keeping, reading)
            self._copies = writable(source).repair(additions, replace(edits, keep=keep))
        elif additions.items:
            writable(source).add(additions)
        self._added, self._has_written = additions.items, True
        self._left = [item for item in edits.successors if not self._copies[item]]
        if tracker:
            gone = [item for item in edits.successors if self._copies[item]]
            came = [*self._added, *filter(None, map(edits.successors.get, gone))]
            tracker.after_write(replace(plan, conflicts=additions.conflicts), came, gone)
        if self._left:
            self._warn(
                f"left {counted(len(self._left), 'item')} of {source.name} that changed during the "
                f"round, such as {printable(self._left[0], 100)}"
            )

    def export(self, output: Path) -> None:
        self._added = self._decision.plan.add
        exportable(self._source).export(self._added, output)

    def write_script(self, output: Path) -> None:
        assert isinstance(self._source, Scriptable)
        if self._decision.is_withheld:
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
        copies, plan = self._copies, replace(decision.plan, conflicts=additions.conflicts)
        done = {
            "added": self._added,
            "removed": [item for item in plan.remove for _ in range(copies[item])],
            "updated": [old for old, _ in plan.update for _ in range(copies[old])],
            "left": self._left,
        }
        report: Any = partial(
            Report,
            own.source.name,
            held_back=additions.held_back,
            is_withheld=decision.is_withheld,
            is_scripted=self._is_scripted,
            plain_bytes=own.plain_bytes,
            of_rows=own.description.has_rows,
        )
        if not (keys := own.description.table_keys):
            totals = {name: len(items) for name, items in done.items()}
            return [report(decision.differences.result, plan, key=additions.key, **totals)]
        counts = {name: Counter(map(table_of, items)) for name, items in done.items()}
        plans, results = plans_by_table(plan), decision.differences.by_table(own.rows_read)
        return [
            report(
                results[table], plans[table], table, key=key, **{n: counts[n][table] for n in done}
            )
            for table, key in keys.items()
        ]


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
