"""A source, opened so that its items compare with those of one undo record."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Set
from dataclasses import replace
from itertools import chain

import numpy as np

from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.observer import Warn
from party_client.options import SourceOptions
from party_client.run.undo.history import RecordedRun
from party_client.sources import rows
from party_client.sources.base import Source
from party_client.sources.edits import Finder
from party_client.sources.registry import is_database, open_source
from party_client.sources.rows.key import RowKey
from party_client.sources.rows.selection import Selection, listed
from party_client.sources.rows.tag import tagged
from party_client.sources.undo_record import Change
from setrelay.algebra.items import Items
from setrelay.errors import InputError
from setrelay.text import listing, printable

SALT = bytes(16)
_SECONDS_TO_WAIT = 10
# A CSV column with no name is in a row only where it is filled.
_UNNAMED = re.compile(r"column \d+(?: \(\d+\))?")

# For each table, or None for a file: the copies that a dry run has added or, if negative, removed.
Pretended = Mapping[str | None, Counter[bytes]]


class Target:
    """The source of a run. It reads whole items as they are stored, under its own names.

    If rows shared a value of the run's `--key`, no write can go by it, and it is the `loose_key`.
    """

    def __init__(self, run: RecordedRun, warn: Warn) -> None:
        # A file warns only of how it is read, which the run has told. A table warns of triggers.
        self._warn: Warn = warn if is_database(run.given) else lambda text: None
        self._given, self._record = run.given, run.record
        self._tables, self.is_unlogged = run.record.tables, run.record.run.is_unlogged
        self._examples = {c.table: c.new or c.old or b"" for c in run.record.run.changes}
        self.options = self._options()
        self.loose_key: RowKey | None = None
        if self.options.key and any(change.shared_key for change in run.record.run.changes):
            self.loose_key = RowKey(listed(self.options.key), None)
            self.options = replace(self.options, key=None)
        self.source = self._open(self.options)
        self.new_columns: list[str] = []

    def tagged(self, change: Change) -> Change:
        """The change with its rows as the source reads them."""
        if len(self._tables) < 2:
            return change
        old, new = (row and tagged(row, change.table) for row in (change.old, change.new))
        return change._replace(old=old, new=new)

    def allow_for_new_columns(self) -> None:
        """Leave out the columns that have been added since the run. Refuses other changes."""
        for table, example in self._examples.items():
            is_alone = len(self._examples) == 1
            own = self.source if is_alone else self._open(SourceOptions(table=[table or ""]))
            if (columns := own.describe().columns) is None:
                continue
            recorded = rows.parse(example)
            if gone := [name for name in recorded if name not in columns]:
                raise self._columns_changed(own, "no longer has", gone, "Add it again")
            new = [name for name in columns if name not in recorded]
            if new := [name for name in new if table or not _UNNAMED.fullmatch(name)]:
                self.new_columns, old = new, [name for name in columns if name not in new]
                if not is_alone or listed(",".join(old)) != old:
                    raise self.refusal_of_new_columns(own)
                self.options = replace(self.options, columns=",".join(old))
                self.source = self._open(self.options)

    def refusal_of_new_columns(self, source: Source, other_way: str = "") -> InputError:
        return self._columns_changed(source, "has gained", self.new_columns, f"{other_way}Drop it")

    @property
    def has_unique_rows(self) -> bool:
        """Whether each of its tables has a primary key."""
        description = self.source.describe()
        return all(description.table_keys.values() or [description.key])

    def count(self, items: Set[bytes], pretended: Pretended) -> Counter[bytes]:
        """How many copies of each of the `items` it holds. This reads the whole source."""
        finder, held = _finder(items), Counter[bytes]()
        for batch in self.read(pretended):
            held.update(finder.find(batch).values())
        return held

    def read(self, pretended: Pretended) -> Iterator[Items]:
        """Its items, as they would be after the `pretended` changes."""
        is_several, changed = len(self._tables) > 1, Counter[bytes]()
        tables: list[str | None] = [*self._tables]
        for table in tables or [None]:
            for item, count in pretended.get(table, Counter()).items():
                changed[tagged(item, table) if is_several else item] = count
        going, coming = -changed, +changed
        finder = _finder(going.keys())
        for batch in chain(self.source.read(), batches_of(coming.elements())):
            stays = np.ones(len(batch), np.bool_)
            for place, item in finder.find(batch).items() if going else ():
                stays[place], going[item] = going[item] <= 0, going[item] - 1
            yield batch.take(stays)

    def _open(self, options: SourceOptions) -> Source:
        # An earlier release recorded MySQL's generated key too.
        rows_of_tables = (row for table, row in self._examples.items() if table is not None)
        recorded = {name for row in rows_of_tables for name in rows.parse(row)}
        return open_source(self._given, options, self._warn, _SECONDS_TO_WAIT, recorded)

    def _options(self) -> SourceOptions:
        reading = self._record.reading
        key, selection = reading.key, Selection.of(reading)
        if key:
            first = self._record.run.changes[0]
            own = {selection.name(name): name for name in rows.parse(first.old or first.new or b"")}
            key = ",".join(own.get(selection.name(name), name) for name in listed(key))
        if is_database(self._given):
            return SourceOptions(table=self._tables, key=key, encoding=reading.encoding)
        return replace(reading, key=key, normalize=None)

    def _columns_changed(
        self, source: Source, verb: str, names: list[str], cure: str
    ) -> InputError:
        return InputError(
            f"since that run, {source.name} {verb} the column {printable(listing(names), 200)}",
            f"Nothing was written. {cure} to undo the run, or move {self._record.path} away to "
            "pass over it.",
        )


def _finder(items: Set[bytes]) -> Finder:
    return Finder(items, LocalIndex([], SALT).hashes)
