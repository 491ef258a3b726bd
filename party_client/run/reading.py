"""Reads sources into indexes, and works out how their items compare."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import chain, islice

from party_client.index.base import Index
from party_client.index.copies import form_with_copies, spell_with_copies
from party_client.index.local import LocalIndex
from party_client.index.spool import Spool
from party_client.observer import Observer, Warn
from party_client.options import SourceOptions
from party_client.result.result import Result
from party_client.run.extensions import Extensions
from party_client.run.memory_limit import short_of_container_limit, within_memory
from party_client.settle.reader import Versioning
from party_client.sources.base import Description, Relational, Source
from party_client.sources.registry import for_a_file, open_source
from party_client.sources.rows.key import RowKey, TableKeys
from party_client.sources.rows.normalize import Normalizer
from party_client.sources.rows.selection import Selection, listed
from party_client.sources.rows.tag import table_of
from party_client.sources.waiting import SECONDS_FOR_A_SAVE, retrying
from setrelay import kernel
from setrelay.algebra.items import Items
from setrelay.errors import InputError
from setrelay.text import SLOW_KERNEL, counted, printable

_SAMPLE = 1000


@dataclass(frozen=True)
class Loaded:
    """A source as it was read.

    The other parties must agree on the `settings`. `plain_bytes` is what a copy would take. With
    several tables, `rows_read` counts the rows of each. If only some keys have been read again,
    `scanned` has the result of the round before: for each table, and under None for them all.
    """

    source: Source
    description: Description
    sets: Extensions
    settings: Mapping[str, str]
    key: RowKey | None
    plain_bytes: int
    rows_read: Mapping[str, int]
    normalizer: Normalizer | None = None
    scanned: Mapping[str | None, Result] = field(default_factory=dict)

    @property
    def index(self) -> Index:
        """The set with all that this party can compare."""
        return self.sets.index(self.sets.features.keys())

    def versioning(self, counts_copies: bool = False) -> Versioning:
        return Versioning(self.key, self.normalizer, self.sets.distinct.salt, counts_copies)

    def as_whole(self, result: Result, table: str | None = None) -> Result:
        """A result with the size of the whole scan, in place of that of the keys read again."""
        if not (whole := self.scanned.get(table)):
            return result
        size = max(whole.size, result.size)
        outcome = replace(result._outcome, size=size, duplicates=whole.duplicates)
        return replace(result, _outcome=outcome)


def load(
    sources: Sequence[Source], options: SourceOptions, salt: bytes, observer: Observer
) -> list[Loaded]:
    """Reads the sources, several at once, since most of the work is done without the GIL."""
    if kernel.current() == "python":
        observer.warn(SLOW_KERNEL)

    def show() -> None:
        what = sources[0].name if len(sources) == 1 else f"{len(sources)} sources"
        items = counted(sum(loader.count for loader in loaders), "item")
        shares = [loader.share for loader in loaders if loader.share is not None]
        done = sum(shares) / len(shares) if len(shares) == len(sources) else None
        observer.show(f"reading {what}: {items}", done)

    loaders = [_Loader(source, options, salt, observer.warn, show) for source in sources]
    with short_of_container_limit():
        if len(loaders) < 2:
            return [loader.load() for loader in loaders]
        with within_memory(*(s.name for s in sources)), ThreadPoolExecutor(os.cpu_count()) as pool:
            try:
                return list(pool.map(_Loader.load, loaders))
            finally:
                for loader in loaders:
                    loader.is_wanted = False


class _Loader:
    """Reads one source, and counts its items on the way."""

    def __init__(
        self,
        source: Source,
        options: SourceOptions,
        salt: bytes,
        warn: Warn,
        show: Callable[[], None],
    ) -> None:
        self.is_wanted = True
        self.share: float | None = 0
        self.count = self._bytes = 0
        self._source, self._options, self._salt = source, options, salt
        self._warn, self._show = warn, show

    def load(self) -> Loaded:
        with within_memory(self._source.name, *map(str, self._options.exclude or ())):
            return retrying(self._try_to_load, SECONDS_FOR_A_SAVE)

    def _try_to_load(self) -> Loaded:
        source, options, batches = self._source, self._options, self._batches()
        # Only once it has begun does a source know its format and its columns.
        first = list(islice(batches, 1))
        batches = chain(first, batches)
        description = source.describe()
        settings, normalizer = comparison_of(description, options)
        if normalizer:
            batches = map(normalizer.without_blanks, batches)
        excluded, key = _excluded(source, options, self._warn), key_of(source, options, normalizer)
        spell = spell_with_copies(source.spellings) if isinstance(source, Relational) else None
        if normalizer and normalizer.meaning and description.text_columns:
            batches = _warning_of_text(batches, source.name, description.text_columns, self._warn)
        counts_copies = counts_copies_in(options, description)
        form = form_with_copies(normalizer) if normalizer and counts_copies else normalizer
        index = LocalIndex(batches, self._salt, form, excluded, spell, Spool().keep)
        if key:
            sample = islice(chain.from_iterable(index.batches()), _SAMPLE)
            key.check(source.name, description.columns, sample)
        rows_read = {table: self._rows_read[table] for table in description.table_keys}
        later_tables = description.later_tables if description.table_keys else None
        sets = Extensions(index, counts_copies, later_tables)
        return Loaded(source, description, sets, settings, key, self._bytes, rows_read, normalizer)

    def _batches(self) -> Iterator[Items]:
        self.count = self._bytes = 0
        self._rows_read: Counter[str | None] = Counter()
        for batch in self._source.read():
            if not self.is_wanted:
                raise CancelledError
            self.count, self._bytes = self.count + len(batch), self._bytes + len(batch.data)
            if (description := self._source.describe()).table_keys:
                self._rows_read[table_of(batch.first)] += len(batch)
            self.share = description.share_read
            self._show()
            yield batch
        self.share = 1


def counts_copies_in(options: SourceOptions, source: Description) -> bool:
    return source.counts_copies if options.duplicates is None else options.duplicates == "count"


def _warning_of_text(
    batches: Iterator[Items], source: str, columns: Set[str], warn: Warn
) -> Iterator[Items]:
    """The same batches, with a warning if --normalize values reads a text column as numbers."""
    from party_client.sources.rows.meaning import texts_like_numbers

    unseen = set(columns)
    for batch in batches:
        for column, text in texts_like_numbers(batch, unseen).items():
            unseen.remove(column)
            warn(
                f"'{printable(column)}' is a text column in {source}, but under --normalize values "
                f"its '{printable(text, 40)}' equals any spelling of that number, as 01234 equals "
                "1234. To compare it as text, leave out --normalize values."
            )
        yield batch


def comparison_of(
    source: Description, options: SourceOptions
) -> tuple[dict[str, str], Normalizer | None]:
    """What the parties must agree on, and the form in which items are compared, if any."""
    settings, selection = dict(source.settings), Selection.of(options)
    normalizer = Normalizer.parse(options.normalize or "", source.has_rows)
    by_meaning = "values" in listed((options.normalize or "").lower())
    if by_meaning:
        from party_client.sources.rows.meaning import meaning

        settings["--format"], normalizer = "rows", replace(normalizer, meaning=meaning)
    if source.columns is not None and (by_meaning or selection != Selection(where=options.where)):
        settings["columns"] = ", ".join(selection.compared(source.columns))
    if selection.where:
        # Or else a party could take the rows that another leaves out for deleted.
        settings["--where"] = "a condition"
    if selection.ignored:
        settings["--ignore-columns"] = ",".join(sorted(selection.ignored))
    steps = [*normalizer.steps, *["values"] * by_meaning, *["columns"] * bool(selection.ignored)]
    if not steps:
        return settings, None
    # Under this setting, a relay does not hash the items itself.
    settings["--normalize"] = ",".join(steps)
    return settings, replace(normalizer, ignored=selection.ignored)


def key_of(source: Source, options: SourceOptions, normalizer: Normalizer | None) -> RowKey | None:
    if (description := source.describe()).table_keys:
        return TableKeys(description.table_keys, normalizer)
    selection = Selection.of(options)
    columns = list(map(selection.name, listed(options.key))) if options.key else description.key
    if columns and not description.has_rows:
        raise InputError(
            f"--key needs rows, and {source.name} is read as lines",
            "Give --format csv or jsonl, or leave out --key.",
        )
    if not selection.ignored.isdisjoint(columns):
        raise InputError("a column of --key is ignored", "Take it out of --ignore-columns.")
    return RowKey(columns, normalizer, is_primary=not options.key) if columns else None


def _excluded(source: Source, options: SourceOptions, warn: Warn) -> list[Items]:
    paths = dict.fromkeys(options.exclude or ())
    return [batch for path in paths for batch in _read_excluded(str(path), source, options, warn)]


def _read_excluded(name: str, source: Source, options: SourceOptions, warn: Warn) -> list[Items]:
    format_ = source.describe().file_format
    file = open_source(name, replace(for_a_file(options), format_=format_), warn)
    with within_memory(file.name):
        batches = list(file.read())
    if format_ == "csv" and file.describe().settings != source.describe().settings:
        raise InputError(
            f"{file.name} does not have the columns of {source.name}",
            "Give --exclude a file of whole rows, under the same header.",
        )
    return batches


def keys_in_words(source: Description, key: RowKey | None) -> str:
    """The columns that name a row, in a form on which parties can agree."""
    by_table = {table: sorted(own) for table, own in source.table_keys.items()}
    return json.dumps(by_table or sorted(key.columns if key else ()), sort_keys=True)
