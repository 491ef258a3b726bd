"""The recorded runs of a source, and which of them an undo takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from party_client.observer import Warn
from party_client.options import SourceOptions
from party_client.run.undo.origins import records_elsewhere
from party_client.sources.registry import is_database, open_source
from party_client.sources.undo_record import MAX_DAYS, UndoRecord, UndoRecords
from setrelay.errors import InputError
from setrelay.text import listing, printable


@dataclass(frozen=True)
class RecordedRun:
    """A run's record, and the path or URL by which to open its source."""

    record: UndoRecord
    given: str


class UndoHistory:
    """The runs of the source that is `given`. With `tables`, those that changed one of them."""

    def __init__(self, given: str, tables: Sequence[str], state: Path | None, warn: Warn) -> None:
        of_database = is_database(given)
        whole = SourceOptions(all_tables=True) if of_database else SourceOptions(table=[*tables])
        source = open_source(given, whole, warn)
        identity, self.source, self._tables = source.identity(), source.name, tables
        own = [(path, given) for path in UndoRecords(identity, state).undoable()]
        found = [*own, *records_elsewhere(given, identity, state)]
        self._found = sorted(found, key=lambda each: each[0].stem, reverse=True)

    def latest_first(self, since: float | None = None) -> Iterator[RecordedRun]:
        for path, given in self._found:
            record = UndoRecord.load(path)
            if since is not None and record.at < since:
                return
            if not self._tables or not set(record.tables).isdisjoint(self._tables):
                yield RecordedRun(record, given)

    def check_whole(self, record: UndoRecord) -> None:
        if self._tables and not set(record.tables) <= set(self._tables):
            raise InputError(
                f"that run changed {printable(listing(record.tables))} together",
                "Leave out --table, to undo it whole.",
            )

    def nothing_to_undo(self, is_narrowed: bool) -> InputError:
        """The error for finding no run. `is_narrowed` says that some may have been passed over."""
        tables = self._tables
        place = f"{printable(listing(tables))} in {self.source}" if tables else self.source
        if is_narrowed and self._found:
            return InputError(f"there is no such run to undo for {place}", "See them with --list.")
        return InputError(
            f"there is no run to undo for {place}",
            f"Records are kept for {MAX_DAYS} days, by the user who ran it. "
            "Check --state, and give a database as its URL.",
        )
