"""Cuts lines of text into records, and records into cells."""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from setrelay.text import printable

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}


@dataclass(frozen=True)
class Dialect:
    """The syntax of a CSV file."""

    delimiter: str
    quotes: bool  # if not, a quote is data
    spaced: bool  # spaces before a cell are not part of it
    comment: str | None  # the prefix of lines to skip, except inside a quoted cell


class Records:
    """An iterator over each record's cells, or csv.Error. `line` is where the record starts."""

    def __init__(self, lines: Iterable[str], first: int, dialect: Dialect, strict: bool) -> None:
        self.line = self._offset = first
        self._reader = csv.reader(
            self._without_comments(lines, dialect.comment) if dialect.comment else lines,
            delimiter=dialect.delimiter,
            quoting=csv.QUOTE_MINIMAL if dialect.quotes else csv.QUOTE_NONE,
            skipinitialspace=dialect.spaced,
            strict=strict,
        )

    def __iter__(self) -> Iterator[list[str]]:
        for cells in self._reader:
            yield cells
            self.line = self._offset + self._reader.line_num

    @property
    def last_line(self) -> int:
        return self._offset + self._reader.line_num - 1

    def _without_comments(self, lines: Iterable[str], prefix: str) -> Iterator[str]:
        for number, text in enumerate(lines, self.line):
            if number == self.line and text.startswith(prefix):
                self.line += 1
                self._offset += 1
            else:
                yield text


def spelled(delimiter: str) -> str:
    return DELIMITERS.get(delimiter, f"'{printable(delimiter)}'")


def quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'
