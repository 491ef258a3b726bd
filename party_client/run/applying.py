"""Carries out one source's plan, or rehearses it, and reports on that."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from party_client.observer import Warn
from party_client.options import SourceOptions
from party_client.plan.revision import Revision
from party_client.report.report import Report
from party_client.report.tables import by_table
from party_client.run.decision import Decision
from party_client.run.reading import file_format
from party_client.sources.base import Scriptable
from party_client.sources.edits import Edits
from party_client.sources.files.output import new_file
from party_client.sources.rows import tag_for, tag_of
from party_client.sources.undo_record import UndoRecords
from setrelay.errors import InputError, Refused
from setrelay.text import counted, printable


class Applying:
    def __init__(self, decision: Decision, warn: Warn) -> None:
        assert decision.own.source
        self._decision, self._source, self._warn = decision, decision.own.source, warn
        self._revision = Revision(decision.plan, decision.result, decision.index, decision.own.key)
        self._added: Sequence[bytes] = ()
        self._copies: Counter[bytes] = Counter()
        self._left: list[bytes] = []
        self._has_written = self._is_scripted = False

    def write(self, reading: SourceOptions, state: Path | None) -> None:
        if self._decision.is_withheld:
            return
        source, edits, plan, tracker = (
            self._source,
            self._edits(),
            self._decision.plan,
            self._decision.tracker,
        )
        if tracker:
            tracker.before_write(plan)
        if edits.successors:
            keep = partial(UndoRecords(source.identity(), state).keeping, reading)
            self._copies = source.repair(self._revision, replace(edits, keep=keep))
        else:
            source.add(self._revision)
        self._added, self._has_written = self._revision.items, True
        self._left = [item for item in edits.successors if not self._copies[item]]
        if tracker:
            gone = [item for item in edits.successors if self._copies[item]]
            came = [*self._added, *filter(None, map(edits.successors.get, gone))]
            tracker.after_write(replace(plan, conflicts=self._revision.conflicts), came, gone)
        if self._left:
            self._warn(
                f"left {counted(len(self._left), 'item')} of {source.name} that changed during the "
                f"round, such as {printable(self._left[0], 100)}"
            )

    def export(self, output: Path) -> None:
        self._added = self._decision.plan.add
        self._source.export(self._added, output)

    def write_script(self, output: Path) -> None:
        assert isinstance(self._source, Scriptable)
        if self._decision.is_withheld:
            raise Refused(f"there is no plan to write to {output}", "Run again.")
        script = self._source.script(self._revision, self._edits())
        with new_file(output, "--sql") as file:
            file.write(f"-- The plan for {printable(self._source.name)}\n{script}".encode())
        self._is_scripted = True

    def rehearse(self) -> None:
        """Warns of what a database is sure to refuse."""
        if self._decision.plan.edits and isinstance(self._source, Scriptable):
            with refusal_as_warning(self._warn):
                self._source.script(self._revision, self._edits())

    def finish(self) -> list[Report]:
        decision, revision, source = self._decision, self._revision, self._source
        source.note_conflicts(revision.disputed, self._has_written)
        whole = Report(
            source.name,
            decision.result,
            replace(decision.plan, conflicts=revision.conflicts),
            held_back=revision.held_back,
            is_withheld=decision.is_withheld,
            is_scripted=self._is_scripted,
            plain_bytes=decision.own.plain_bytes,
            key=revision.key,
            of_rows=file_format(source) != "lines",
        )
        copies, plan = self._copies, decision.plan
        done = {
            "added": self._added,
            "removed": [item for item in plan.remove for _ in range(copies[item])],
            "updated": [old for old, _ in plan.update for _ in range(copies[old])],
            "left": self._left,
        }
        if not source.table_keys:
            return [_with_counts(whole, {name: len(items) for name, items in done.items()})]
        counts = {name: Counter(map(tag_of, items)) for name, items in done.items()}
        return [
            _with_counts(part, {name: counts[name][tag_for(part.table or "")] for name in done})
            for part in by_table(whole, source.table_keys, decision.index, decision.own.rows_by_tag)
        ]

    def _edits(self) -> Edits:
        decision = self._decision
        return Edits(decision.plan.edits, decision.index.hashes, self._revision.spellings)


@contextlib.contextmanager
def refusal_as_warning(warn: Warn) -> Iterator[None]:
    try:
        yield
    except (Refused, InputError) as error:
        hint = error.hint.removeprefix("Nothing was written. ")
        warn(f"sync would refuse: {error.cause}. {hint}")


def _with_counts(report: Report, counts: dict[str, Any]) -> Report:
    return replace(report, **counts)
