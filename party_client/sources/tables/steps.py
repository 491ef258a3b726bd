"""Runs a repair's statements, and checks that each wrote as many rows as planned."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from typing import NamedTuple

from party_client.sources.tables.editor import TableEditor
from party_client.sources.tables.engine import RowRefused, Session, Verb, refusal
from party_client.sources.tables.side_effects import SideEffectCheck
from setrelay.errors import Refused
from setrelay.text import counted, printable


class Write(NamedTuple):
    """One statement, which is to write this many `copies` of the `row`."""

    statement: str
    editor: TableEditor
    verb: Verb
    row: bytes
    copies: int


@dataclass(frozen=True)
class Step:
    """Writes that succeed or fail together. If it `is_joint`, no foreign key is checked meanwhile.

    The queries must find no row: `strangers` before, and `orphans` after. A run need not ask for
    strangers, since it has locked the parents.
    """

    writes: Sequence[Write]
    is_joint: bool = False
    strangers: Sequence[str] = ()  # rows outside the step that refer to what it takes away
    orphans: Sequence[str] = ()  # written rows with no parent, where the engine does not check


class _Unwritten(RowRefused):
    """The error for a statement that wrote fewer rows than planned."""


class StepRunner:
    """Runs steps in savepoints, in whatever order the table's constraints allow."""

    def __init__(self, session: Session, check: SideEffectCheck) -> None:
        self._session, self._check = session, check

    def carry_out(self, steps: Sequence[Step]) -> list[tuple[Step, RowRefused]]:
        """Run the steps, retrying while any succeeds. Returns those that still fail."""
        while 0 < len(failures := list(self._failures(steps))) < len(steps):
            steps = [step for step, _ in reversed(failures)]
        return failures

    def finish(self, steps: Sequence[Step]) -> None:
        """Run the steps, and raise for one that fails."""
        failures = self.carry_out(steps)
        writes = [write for step, _ in failures for write in step.writes]
        if len(failures) > 1 and all(_can_swap(write) for write in writes):
            # Rows that swap a deferrable unique value can only go in one statement.
            left = [error.cause for _, error in self._failures([Step(writes, is_joint=True)])]
            if not left:
                return
            failures.sort(key=lambda failure: failure[1].cause not in left)
        # A statement may have done nothing only because another one failed.
        for step, error in sorted(failures, key=lambda f: isinstance(f[1], _Unwritten)):
            if isinstance(error, _Unwritten):
                raise error
            raise refusal(step.writes[0].editor.table.source, step.writes[0].row, error.cause)

    def _failures(self, steps: Sequence[Step]) -> Iterator[tuple[Step, RowRefused]]:
        if not steps:
            return
        try:
            with steps[0].writes[0].editor.table.savepoint(keep=True):
                self._attempt(steps)
        except RowRefused as error:
            if len(steps) == 1:
                yield steps[0], error
            else:
                yield from self._failures(steps[: len(steps) // 2])
                yield from self._failures(steps[len(steps) // 2 :])

    def _attempt(self, steps: Sequence[Step]) -> None:
        writes = [write for step in steps for write in step.writes]
        with self._check.expecting((w.editor.table, w.verb, w.copies) for w in writes):
            counts = zip(writes, chain.from_iterable(self._execute(steps)), strict=True)
            wrong = [(write, count) for write, count in counts if count not in (None, write.copies)]
            for write, count in wrong:
                if count and count > write.copies:
                    raise Refused(
                        f"the {write.verb} of {printable(write.row, 200)} would change "
                        f"{counted(count, 'row')} of {write.editor.table.source}, "
                        f"where the plan has {write.copies:,}",
                        "Nothing was written. Run again, or give the table a primary key.",
                    )
        # Within a cycle, one delete may cascade to a row that a later one was to remove.
        cyclic = {id(w) for s in steps if s.writes[1:] for w in s.writes if w.verb == "delete"}
        for write in (write for write, _ in wrong if id(write) not in cyclic):
            error = write.editor.kept_error(write.row, write.verb)
            raise _Unwritten(error.cause, error.hint)
        if any(self._session.fetch(query) for step in steps for query in step.orphans):
            raise RowRefused("a foreign key would refer to no row")

    def _execute(self, steps: Sequence[Step]) -> Iterator[list[int | None]]:
        for together, alike in groupby(steps, lambda step: step.is_joint):
            batches = [[write.statement for write in step.writes] for step in alike]
            for statements in batches if together else [list(chain.from_iterable(batches))]:
                yield self._session.execute(statements, together)


def _can_swap(write: Write) -> bool:
    return write.verb == "update" and write.editor.statements.defers_unique
