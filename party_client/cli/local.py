"""A party on this machine: its source as loaded, and what a result means for it."""

import heapq
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from party_client.cli.options import SourceOptions
from party_client.conflicts import Conflict, Key, find_conflicts
from party_client.connection import Progress
from party_client.index import Indexer
from party_client.lookalikes import hints
from party_client.result import Result, held_differing, missing_items
from party_client.sources.base import Source, Warn
from party_client.sources.choice import open_source
from party_client.sources.normalize import Normalizer
from shared.errors import InputError
from shared.items import Items
from shared.text import counted

_SAMPLE = 1000
_LOOKED_AT = 20_000


@dataclass(frozen=True)
class Settled:
    """One party's whole report. `plain_bytes` is what a copy of its set takes."""

    source: str
    result: Result
    conflicts: list[Conflict]
    added: int
    plain_bytes: int


class Local:
    """Reads the source when it is made. `settings` are what the other parties must agree on."""

    def __init__(
        self, source: Source, options: SourceOptions, progress: Progress, warn: Warn
    ) -> None:
        self._source = source
        self._warn = warn
        batches, count = [], 0
        for batch in source.read():
            batches.append(batch)
            progress(f"reading {source.name}: {counted((count := count + len(batch)), 'item')}")
        progress(f"sketching {counted(count, 'item')}")
        self._plain_bytes = sum(len(batch.data) for batch in batches)

        self.settings = dict(source.settings)
        format_ = self.settings.get("--format", "lines")
        # What goes into a file, or comes from one, on a table's behalf is JSON Lines.
        self.file_format = "jsonl" if format_ == "table" else format_
        self._of_rows, normalizer = format_ != "lines", None
        if options.normalize:
            normalizer = Normalizer.parse(options.normalize, self._of_rows)
            self.settings["--normalize"] = ",".join(normalizer.steps)
            if "trim" in normalizer.steps and not self._of_rows:
                batches = [batch.take(normalizer(batch).lengths > 0) for batch in batches]
        self.items = Indexer(batches, normalizer, self._excluded(options))

        columns = [name.strip() for name in options.key.split(",")] if options.key else source.key
        if columns and not self._of_rows:
            raise InputError(
                f"--key needs rows, and {source.name} is read as lines", "See --format."
            )
        self._key = Key(columns, normalizer) if columns else None
        if self._key:
            self._key.check(source.name, source.columns, islice(chain(*batches), _SAMPLE))

    def settle(self, result: Result, write: bool, output: Path | None) -> Settled:
        """Find conflicts and lookalikes and, if asked to `write`, add what is missing."""
        index, conflicts = self.items.latest, []
        missing = missing_items(result)
        if self._key:
            conflicts = find_conflicts(self._key, result, index, missing)
        held = heapq.nsmallest(_LOOKED_AT, held_differing(result, index)) if missing else []
        for hint in hints(held + missing[:_LOOKED_AT], self._of_rows):
            self._warn(hint)
        if disputed := {entry.item for conflict in conflicts for entry in conflict.versions}:
            missing = [item for item in missing if item not in disputed]
        if write:
            self._source.add(missing, output)
        added = len(missing) if write else 0
        return Settled(self._source.name, result, conflicts, added, self._plain_bytes)

    def _excluded(self, options: SourceOptions) -> list[Items]:
        if options.exclude is None:
            return []
        format_ = self.file_format
        listed = open_source(str(options.exclude), format_, options.encoding, None, self._warn)
        batches = list(listed.read())
        if format_ == "csv" and listed.settings != self._source.settings:
            raise InputError(
                f"{listed.name} does not have the columns of {self._source.name}",
                "Give --exclude a file of whole rows.",
            )
        return batches
