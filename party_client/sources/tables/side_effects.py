"""Compares what a transaction really wrote with its plan, before the commit."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

from party_client.sources.base import Withheld
from party_client.sources.tables.engine import (
    Identity,
    OpenTable,
    PlannedWrites,
    Session,
    SideEffect,
    Verb,
)
from setrelay.errors import Refused
from setrelay.text import listing, printable

TRIGGERS_OFF = 'To repair with triggers off, see "Triggers" in docs/repair.md.'
_ACTIONS = {"insert": "add rows to", "update": "update rows of", "delete": "delete rows of"}


class SideEffectCheck:
    """Refuses writes that reach beyond the plan, other than a trigger's bookkeeping elsewhere.

    `tables` are all tables of the run, and `source` is their name in messages.
    """

    def __init__(self, session: Session, source: str, tables: Sequence[OpenTable]) -> None:
        self._session, self._source = session, source
        self._tables = {table.source: table for table in tables}
        self._written: set[str] = set()
        self._referrers: dict[str, set[Identity]] = {}
        self._allowed: list[SideEffect] = []

    @contextmanager
    def expecting(self, writes: Iterable[tuple[OpenTable, Verb, int]]) -> Iterator[None]:
        """Raise Refused or Withheld if the block writes more than these numbers of rows."""
        counts = defaultdict[str, Counter[Verb]](Counter)
        for table, verb, count in writes:
            counts[table.source][verb] += count
        self._written |= counts.keys()
        planned = [PlannedWrites(table, counts[name]) for name, table in self._tables.items()]
        with self._session.observing(planned) as effects:
            yield
        for effect in effects:
            if effect.triggers and (why := self._objection(effect)):
                raise Withheld(
                    f"{_subject([effect])} in {self._source} would {_action(effect)}, {why}",
                    f"Nothing was written. {TRIGGERS_OFF}",
                )
        for effect in effects:
            if not effect.triggers:
                raise Refused(
                    f"a write to {listing(sorted(self._written))} would cascade, and "
                    f"{_action(effect)} that the plan leaves",
                    "Nothing was written. Repair both tables in one run, or see to those rows "
                    "first.",
                )
        self._allowed += effects

    def warning(self) -> str | None:
        """What to tell the user after the commit, if triggers wrote to other tables."""
        if not (effects := self._allowed):
            return None
        tables = printable(listing(sorted({effect.table or "some table" for effect in effects})))
        return (
            f"{_subject(effects)} in {self._source} also wrote to {tables}, "
            "which is not part of the plan, and which undo does not take back"
        )

    def _objection(self, effect: SideEffect) -> str | None:
        if effect.identity is None:
            # An insert harms no other table, and the run's one table is read back.
            is_harmless = effect.verb == "insert" and len(self._tables) == 1
            return None if is_harmless else "and it is not certain which"
        if effect.verb == "delete" or effect.identity in self._identities:
            return "beyond the plan"
        for name in self._written:
            if name not in self._referrers:
                keys = self._tables[name].catalog.referrers(everywhere=True)
                self._referrers[name] = {key.identity for key in keys}
            if effect.identity in self._referrers[name]:
                return f"which refers to {name}"
        return None

    @cached_property
    def _identities(self) -> set[Identity]:
        return {table.catalog.identity() for table in self._tables.values()}


def _subject(effects: Sequence[SideEffect]) -> str:
    names = sorted({name for effect in effects for name in effect.triggers})
    return f"the trigger{'s' * (len(names) > 1)} {printable(listing(names))}"


def _action(effect: SideEffect) -> str:
    return f"{_ACTIONS[effect.verb]} {printable(effect.table or 'some table')}"
