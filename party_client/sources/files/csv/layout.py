"""How a CSV file is laid out: its delimiter, its header and its style.

The header and the row under it decide. Later rows only break a tie, so rows that are appended
in the same layout cannot change the answer.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from party_client.sources.files.comments import comment_hint
from party_client.sources.files.csv.choices import CsvChoices
from party_client.sources.files.csv.records import DELIMITERS, CsvError, Dialect, Records, spelled
from party_client.sources.files.csv.style import CsvStyle, is_spaced, quoting_of
from setrelay.errors import InputError

_SAMPLE_ROWS = 50
_SEP_LINE = re.compile(r'"?sep=([^\w"\n ])"?[,;\t| ]*\n?', re.IGNORECASE)

# Each call starts again at the file's first line.
Rewind = Callable[[], Iterator[str]]


@dataclass(frozen=True)
class CsvLayout(Dialect):
    """The detected structure of a CSV file. Lines count from 1."""

    width: int  # the number of cells in every row
    width_line: int  # the line that `width` was taken from
    first_line: int  # the line of the header, or of the first row if there is none
    has_title: bool
    style: CsvStyle
    top: list[list[str]]  # a sample of rows, from `first_line` on


class _Row(NamedTuple):
    """A non-empty row near the top of the file."""

    line: int
    last_line: int
    cells: list[str]
    reach: int  # the number of cells up to the last filled one
    after_gap: bool


class _Candidate(NamedTuple):
    """The top of the file, parsed with one possible delimiter."""

    delimiter: str
    titles: list[_Row]
    header: _Row
    body: list[_Row]

    def fits(self, row: _Row) -> bool:
        return row.reach <= self.header.reach <= len(row.cells)

    def is_ambiguous(self) -> bool:
        """Whether the header, with no row below it, may as well be a ragged last row."""
        set_apart = len(self.titles) == 1 and self.header.after_gap
        return bool(self.titles) and not self.body and not set_apart

    def rank(self) -> tuple[bool, bool, int, int, bool]:
        """A sort key: the likeliest candidate comes first."""
        return (
            self.header.reach < 2,
            self.is_ambiguous() or not all(map(self.fits, self.body[:1])),
            self.header.line,
            # Quotes left in the names mean that a quoted name was cut apart.
            "".join(self.header.cells).count('"'),
            not all(map(self.fits, self.body)),
        )


def detect(lines: Rewind, name: str, choices: CsvChoices, comment: str | None) -> CsvLayout:
    declared = _SEP_LINE.fullmatch(next(lines(), ""))
    first = 2 if declared else 1
    delimiters = choices.delimiter or (declared[1] if declared else "".join(DELIMITERS))
    usual = "\t" if _is_tsv(name) and "\t" in delimiters else delimiters[0]
    candidates = [
        candidate
        for delimiter in (usual if len(choices.names) == 1 else delimiters)
        if (candidate := _candidate_for(lines, first, delimiter, choices, comment))
    ]
    # A row of bare delimiters is empty for one candidate, and would be a header for the others.
    # With no header, the file's own delimiter may be between cells that hold only others.
    candidates = [
        each
        for each in candidates
        if "".join(each.header.cells).strip(",;\t| ")
        or (each.delimiter == usual and each.header.reach == len(choices.names) > 0)
    ]
    if not candidates:
        if not choices.names:
            raise _empty(name, choices)
        style, width = CsvStyle("needed", False, usual != "\t"), len(choices.names)
        quotes = choices.quotes is not False
        return CsvLayout(usual, quotes, False, comment, width, first, first, False, style, [])
    if choices.has_header is False:
        candidates = _without_header(candidates, len(choices.names), usual)
    candidate = _choose(candidates, name)
    if candidate.is_ambiguous():
        raise InputError(
            f"line {candidate.header.line:,} of {name} is ambiguous: with "
            f"{candidate.header.reach:,} cells, it is a header under a title, "
            "or a row that is wider than those above",
            comment_hint(candidate.header.cells[0], candidate.titles[0].cells[0])
            or f"Remove the title, or quote the cells that hold {spelled(candidate.delimiter)}.",
        )
    return _layout(candidate, lines, choices, comment)


def _layout(
    candidate: _Candidate, lines: Rewind, choices: CsvChoices, comment: str | None
) -> CsvLayout:
    delimiter, titles, header, body = candidate
    quotes, has_header = choices.quotes is not False, choices.has_header is not False
    model = body[0] if has_header and body and candidate.fits(body[0]) else header
    text = _text(lines, model)
    # With neither a header nor quoting, nothing tells a space in a cell from one before it.
    spaced = (has_header or quotes) and bool(is_spaced(_text(lines, header), delimiter))
    style = CsvStyle(
        quoting_of(text, model.cells),
        spaced and is_spaced(text, delimiter) is not False,
        hides_delimiters=header.reach == 1,
    )
    return CsvLayout(
        delimiter,
        quotes,
        spaced,
        comment,
        width=len(choices.names or model.cells),
        width_line=model.line,
        first_line=header.line,
        has_title=bool(titles),
        style=style,
        top=[row.cells for row in (header, *body)],
    )


def _empty(name: str, choices: CsvChoices) -> InputError:
    if choices.has_header is False:
        return InputError(
            f"{name} is empty, so its columns are not known",
            "To start from nothing, number them, as in --header 1,2,3.",
        )
    return InputError(
        f"{name} has no header: it is empty",
        "To start from nothing, copy the line of column names from another party's file.",
    )


def _candidate_for(
    lines: Rewind, first: int, delimiter: str, choices: CsvChoices, comment: str | None
) -> _Candidate | None:
    def read(quotes: bool) -> _Candidate | None:
        dialect = Dialect(delimiter, quotes, delimiter != " ", comment)
        rows = _filled_rows(islice(lines(), first - 1, None), first, dialect)
        return _read_top(list(islice(rows, _SAMPLE_ROWS)), delimiter, choices)

    candidate = read(choices.quotes is not False)
    # Between tabs, a quote that is data may have swallowed the cells after it.
    if candidate and delimiter == "\t" and choices.quotes is None and any(candidate.rank()[:2]):
        bare = read(quotes=False)
        if bare and bare.body and not any(bare.rank()[:2]) and not bare.titles:
            return bare
    return candidate


def _read_top(rows: list[_Row], delimiter: str, choices: CsvChoices) -> _Candidate | None:
    if not rows:
        return None
    if choices.has_header is False:
        # Empty cells at the end of a row are columns too.
        return _Candidate(delimiter, [], rows[0]._replace(reach=len(rows[0].cells)), rows[1:])
    at = next((i for i, row in enumerate(rows) if row.reach > 1), 0)
    wider = next((i for i, row in enumerate(rows) if row.reach > max(rows[at].reach, 1)), 0)
    # Pairs such as "Exported,today" are a title too, if a gap and a wider row follow them.
    if wider and rows[wider].after_gap and rows[at].reach == 2:
        at = wider
    return _Candidate(delimiter, rows[:at], rows[at], rows[at + 1 :])


def _filled_rows(lines: Iterator[str], first: int, dialect: Dialect) -> Iterator[_Row]:
    """The non-empty rows, parsed leniently: a title need not be CSV. A later pass is strict."""
    records, gap = Records(lines, first, dialect, strict=False), False
    try:
        for cells in records:
            reach = max((i for i, cell in enumerate(cells, 1) if cell.strip()), default=0)
            if reach:
                yield _Row(records.line, records.last_line, cells, reach, gap)
            gap = not reach
    except CsvError:
        # An oversized cell still counts as a row, so that the file does not seem empty.
        yield _Row(records.line, records.line, ["?"], 1, gap)


def _without_header(candidates: list[_Candidate], width: int, usual: str) -> list[_Candidate]:
    """Prefer candidates that fit --header or a .tsv name, since data often holds delimiters."""
    candidates = [each for each in candidates if each.header.reach == width] or candidates
    tabbed = [
        each for each in candidates if each.delimiter == usual == "\t" and each.header.reach > 1
    ]
    return tabbed or candidates


def _choose(candidates: list[_Candidate], name: str) -> _Candidate:
    best = min(map(_Candidate.rank, candidates))
    tied = [candidate for candidate in candidates if candidate.rank() == best]
    single_column, ragged = best[:2]
    if len(tied) == 1 or single_column or ragged:
        return max(tied, key=lambda candidate: len(candidate.header.cells))
    tabbed = [candidate for candidate in tied if candidate.delimiter == "\t"]
    if tabbed and _is_tsv(name):
        return tabbed[0]
    raise InputError(
        f"line {tied[0].header.line:,} of {name} is ambiguous: its columns may be separated by "
        + " or by ".join(spelled(candidate.delimiter) for candidate in tied),
        "Say which with --delimiter.",
    )


def _text(lines: Rewind, row: _Row) -> str:
    return "".join(islice(lines(), row.line - 1, row.last_line))


def _is_tsv(name: str) -> bool:
    return name.lower().endswith((".tsv", ".tsv.gz"))
