"""A CSV or TSV file. A row is an item, whatever the delimiter, quoting and column order."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, islice

from party_client.observer import Warn
from party_client.sources import rows
from party_client.sources.additions import unfit_item
from party_client.sources.files.base import FileSource
from party_client.sources.files.comments import comment_hint
from party_client.sources.files.csv import formulas
from party_client.sources.files.csv.batches import Batches, lines_of
from party_client.sources.files.csv.cells import with_cells
from party_client.sources.files.csv.choices import CsvChoices
from party_client.sources.files.csv.first_row import HEADER_HINT, likely_value, plain_value
from party_client.sources.files.csv.header import Header
from party_client.sources.files.csv.layout import CsvLayout, Rewind, detect
from party_client.sources.files.csv.records import MAX_CELL, CsvError, Records, spelled
from party_client.sources.files.csv.style import needs_quoting
from party_client.sources.files.csv.tsv_quotes import QuoteSurvey
from party_client.sources.files.rewind import Rewindable
from party_client.sources.files.text import TextFile
from party_client.sources.waiting import PATIENCE_SECONDS
from setrelay.algebra.items import Items
from setrelay.errors import InputError, LimitExceeded, SetRelayError
from setrelay.text import counted, printable

_TOTAL = re.compile(r"\s*(?:grand |sub)?(?:totals?|sum):?\s*", re.IGNORECASE)
# Reading turns CR into LF, and drops a byte-order mark at the start of a line.
_UNREADABLE = re.compile("[\r\0]|\n\ufeff")
_QUOTE_HINT = "Give --quote none if quotes are data, or --quote double if they enclose cells."
_ALL_DETECTED = CsvChoices()


class CsvFile(FileSource):
    """A source in a CSV or TSV file. New rows are written in the style of the existing ones."""

    _layout: CsvLayout
    _header: Header
    _survey: QuoteSurvey | None
    _layout_to_write: CsvLayout
    _guarded: Counter[str]
    _last_row: tuple[int, str]

    def __init__(
        self,
        file: TextFile,
        warn: Warn,
        timeout: float = PATIENCE_SECONDS,
        comment: str | None = None,
        choices: CsvChoices = _ALL_DETECTED,
    ) -> None:
        super().__init__(file, warn, timeout, comment)
        self._choices = choices
        self._escape = formulas.keep if choices.keeps_formulas else formulas.guard

    def parse(self, blocks: Iterable[bytes]) -> Iterator[Items]:
        self.file.require_text("CSV")
        text = Rewindable(blocks)
        self._learn_layout(lambda: lines_of(text.peek()))
        first = self._learn_header(islice(lines_of(text.peek()), self._layout.first_line - 1, None))
        self._last_row = 0, ""
        batches = Batches(self._layout, self._header, self.items_in)
        for batch in batches.of(text.read(), first, skip=first - 1):
            self.lines_at = batches.lines_at
            yield batch
        self._warn_of_total(batches.last)

    def parse_more(self, blocks: Iterable[bytes]) -> Iterator[Items]:
        if (survey := self._survey) and survey.verdict is None:
            blocks = list(blocks)
            survey.scan(lines_of(blocks), 1)
            if survey.verdict is False or survey.merged_line:
                raise InputError(f"the quoting of {self.name} changed", _QUOTE_HINT)
        return Batches(self._layout, self._header, self.items_in).of(blocks, 1)

    def items_in(self, lines: Iterable[str], first: int) -> Iterator[tuple[bytes, range]]:
        """Each row's item and line numbers. `lines` start with a record, on the line `first`."""
        header, width = self._header, self._layout.width
        records = Records(lines, first, self._layout, strict=True)
        first_name = header.written[0]
        try:
            for cells in records:
                joined = "".join(cells)
                if not joined or joined.isspace():
                    continue
                if len(cells) != width:
                    raise self._ragged(records.line, cells)
                if header.padding or cells[0].strip() == first_name:
                    self._check_row(records.line, cells)
                item = header.item(list(map(formulas.restore, cells)) if "'" in joined else cells)
                yield item, range(records.line, records.last_line + 1)
                self._last_row = records.line, cells[0]
        except CsvError as error:
            raise self._malformed(records.line, str(error)) from None

    def lines_for(self, items: Sequence[bytes]) -> Sequence[bytes]:
        table, self._guarded = [], Counter()
        for cells in map(self._cells, items):
            table.append(safe := list(map(self._escape, cells)))
            if not self._choices.keeps_formulas:
                self._guarded.update(a for a, b in zip(cells, safe, strict=True) if a != b)
        self._layout_to_write = layout = self._layout_for(table)
        return [layout.style.join(cells, layout).encode() for cells in table]

    def updated_line(self, text: bytes, old: bytes, new: bytes) -> bytes | None:
        held, cells, layout = rows.parse(old), self._cells(new), self._layout_to_write
        texts = layout.style.texts(list(map(self._escape, cells)), layout)
        same = [held.get(n, "") == cell for n, cell in zip(self._header.names, cells, strict=True)]
        changed = {place: each for place, each in enumerate(texts) if not same[place]}
        if (line := with_cells(text.decode(), changed, self._layout)) is None:
            return None
        self._guarded.subtract(c for c in compress(cells, same) if c in self._guarded)
        return line.encode()

    def note_written(self, items: Sequence[bytes]) -> None:
        if items and (guarded := list(self._guarded.elements())):
            self._warn(
                f"wrote {counted(len(guarded), 'cell')} with a leading apostrophe, so that a "
                f"spreadsheet does not run a formula such as '{printable(guarded[0], 40)}'; "
                "--formulas keep writes cells as they came"
            )

    def _warn_of_total(self, unread: tuple[bytes, int] | None) -> None:
        if unread:
            list(self.items_in(lines_of(unread[:1]), unread[1]))
        line, label = self._last_row
        if self._layout.width > 1 and _TOTAL.fullmatch(label):
            self._warn(f"{self._place(line)} looks like a total, but counts as a row")

    def _learn_layout(self, lines: Rewind) -> None:
        self._layout = layout = detect(lines, self.name, self._choices, self.comment)
        self._survey = None
        if layout.delimiter != "\t" or self._choices.quotes is not None:
            return
        self._survey = survey = QuoteSurvey(layout)
        survey.scan(islice(lines(), layout.first_line - 1, None), layout.first_line)
        if survey.verdict is None and survey.merged_line:
            raise InputError(
                f"{self._place(survey.merged_line)} is ambiguous: its quote may be data, "
                "or may open a cell that takes in the rows below",
                _QUOTE_HINT,
            )
        # A writer may be in the middle of a quoted cell.
        quotes = survey.verdict is not False or (
            survey.ends_in_quotes and self.file.is_being_written()
        )
        choices = replace(self._choices, delimiter="\t", quotes=quotes)
        self._layout = detect(lines, self.name, choices, self.comment)

    def _learn_header(self, lines: Iterator[str]) -> int:
        """Takes the header, if there is one, off `lines`. Returns the next line's number."""
        layout, first = self._layout, self._layout.first_line
        names, place = self._choices.names, self._place(first)
        if self._choices.has_header is False:
            names = names or tuple(str(number + 1) for number in range(layout.width))
        else:
            records = Records(lines, first, layout, strict=True)
            try:
                names, first = tuple(next(iter(records))), records.last_line + 1
            except CsvError as error:
                raise self._malformed(first, str(error)) from None
        self._header = Header(names, layout.width, place)
        if self._choices.has_header is None:
            self._check_header(place)
        self.columns = self._header.columns
        self.settings = {"--format": "csv", "columns": self._header.setting}
        if layout.has_title:
            self._warn(f"{place} is taken as the header, and the text above as a title")
        return first

    def _check_header(self, place: str) -> None:
        names, below = self._header.written, self._layout.top[1:]
        if value := plain_value(names, below):
            raise InputError(
                f"{place} is not a header: '{printable(value, 40)}' is a value, not a name",
                comment_hint(names[0]) or f"{HEADER_HINT} If that is a name, give --header yes.",
            )
        if value := likely_value(names, below):
            self._warn(
                f"{place} is taken as the header, but '{printable(value, 40)}' looks like the "
                "cells below it; say which it is with --header yes, no or A,B,C"
            )

    def _layout_for(self, table: list[list[str]]) -> CsvLayout:
        """The layout to write with. A TSV file with no quoting yet gets as little as possible."""
        layout, survey = self._layout, self._survey
        if not survey or survey.verdict is not None or survey.saw_quoted_cell:
            return layout
        if survey.saw_bare_quote and not any(needs_quoting(cells, layout) for cells in table):
            bare, trial = replace(layout, quotes=False), QuoteSurvey(layout)
            trial.scan((bare.style.join(cells, bare) + "\n" for cells in table), 1)
            if trial.verdict is False:
                return bare
        return replace(layout, style=replace(layout.style, quoting="least"))

    def _check_row(self, line: int, cells: list[str]) -> None:
        for column in self._header.padding:
            if cells[column].strip():
                raise InputError(
                    f"{self._place(line)} has '{printable(cells[column], 40)}' in column "
                    f"{column + 1}, which has no name on line {self._layout.first_line:,}",
                    "Name that column or remove it. The header must be one line.",
                )
        if self._is_header(cells):
            hint = "Remove that line" + ", or leave out --header" * bool(self._choices.names)
            raise InputError(f"{self._place(line)} repeats the header", f"{hint}.")

    def _is_header(self, cells: list[str]) -> bool:
        """Whether a row repeats the header. Never so if the columns are only numbered."""
        written = self._header.written
        is_numbered = self._choices.has_header is False and written[0] == "1"
        return not is_numbered and [cell.strip() for cell in cells] == written

    def _cells(self, item: bytes) -> list[str]:
        """Another party's item in this file's order, if it would read back as the same item."""
        try:
            row = rows.parse(item)
            cells = [row.get(name, "") for name in self._header.names]
            exact = self._header.item(cells) == item
        except (ValueError, AttributeError, TypeError):
            exact = False
        if not exact:
            fault = "it does not have exactly this file's columns, with text in each"
        elif not "".join(cells).strip() or self._is_header(cells):
            fault = "it is empty or repeats the header"
        elif any(map(_UNREADABLE.search, cells)):
            fault = "it has a CR, a NUL or a byte-order mark that reading would not give back"
        elif not self._layout.quotes and needs_quoting(cells, self._layout):
            fault = "a cell needs quoting, and quotes are data in this file"
        elif any(len(self._escape(cell)) > MAX_CELL for cell in cells):
            fault = f"a cell is over the limit of {MAX_CELL:,} characters"
        else:
            return cells
        raise unfit_item(item, f"a row of {self.name}: {fault}")

    def _ragged(self, line: int, cells: list[str]) -> InputError:
        layout = self._layout
        between = spelled(layout.delimiter)
        model = "--header names" if self._choices.names else f"line {layout.width_line:,} has"
        quoting = f", and quote any that holds {between}" if layout.quotes else ""
        hint = (
            f"Give each row the same cells{quoting}. If {between} do not separate the columns, "
            "give --delimiter."
        )
        if self._survey and (self._survey.verdict is not None or self._survey.saw_quoted_cell):
            hint += f" {_QUOTE_HINT}"
        return InputError(
            f"{self._place(line)} has {counted(len(cells), 'cell')}, but {model} {layout.width:,}",
            comment_hint(cells[0], *(row[0] for row in layout.top[:1])) or hint,
        )

    def _malformed(self, line: int, fault: str) -> SetRelayError:
        if "field limit" in fault:
            return LimitExceeded(
                f"{self._place(line)} has a cell over the limit of {MAX_CELL:,} characters",
                "Look there for a quote that is never closed.",
            )
        what = "a quote that is never closed" if "end of data" in fault else "a stray quote"
        return InputError(
            f"the row on {self._place(line)} has {what}",
            'Put the whole cell in quotes, and write each quote inside it as "". '
            "If quotes are data in this file, give --quote none.",
        )

    def _place(self, line: int) -> str:
        return f"line {line:,} of {self.name}"
