"""Cuts lines of text into records, and records into cells."""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec, module_from_spec
from typing import Any

from setrelay.text import printable

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}
MAX_CELL = 1 << 22


def _private_parser() -> Any:
    """A second instance of Python's CSV parser. The usual one's limit is the whole process's."""
    spec = find_spec("_csv")
    assert spec and spec.loader
    spec.loader.exec_module(parser := module_from_spec(spec))
    parser.field_size_limit(MAX_CELL)
    return parser


_parser = _private_parser()
CsvError: type[Exception] = _parser.Error


@dataclass(frozen=True)
class Dialect:
    """The syntax of a CSV file."""

    delimiter: str
    quotes: bool  # if not, a quote is data
    spaced: bool  # spaces before a cell are not part of it
    comment: str | None  # the prefix of lines to skip, except inside a quoted cell


class Records:
    """An iterator over each record's cells, or CsvError. `line` is where the record starts."""

    def __init__(self, lines: Iterable[str], first: int, dialect: Dialect, strict: bool) -> None:
        self.line = self._offset = first
        self._reader = _parser.reader(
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
        return self._offset + int(self._reader.line_num) - 1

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
