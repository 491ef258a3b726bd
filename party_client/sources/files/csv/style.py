"""Formats new CSV rows in the style of the file's own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from party_client.sources.files.csv.records import DELIMITERS, Dialect, quoted

_NUMBER = re.compile(r"[+-]?[0-9]+(?:\.[0-9]+)?")

# "needed" quotes any cell with a quote in it, and "least" only one that begins with a quote.
Quoting = Literal["least", "needed", "text", "all"]


@dataclass(frozen=True)
class CsvStyle:
    """How a CSV file quotes and spaces its cells."""

    quoting: Quoting
    spaced: bool
    hides_delimiters: bool  # quote any usual delimiter, which could mislead the next detection

    def join(self, cells: Sequence[str], dialect: Dialect) -> str:
        """A row's text, without its line end."""
        return (dialect.delimiter + " " * self.spaced).join(self.texts(cells, dialect))

    def texts(self, cells: Sequence[str], dialect: Dialect) -> Sequence[str]:
        """The text of each cell of a row."""
        if not dialect.quotes:
            return cells
        texts = [quoted(cell) if self._needs_quotes(cell, dialect) else cell for cell in cells]
        line = (dialect.delimiter + " " * self.spaced).join(texts)
        if dialect.delimiter == "\t" and "\n" in line and line.count("\t") >= len(cells):
            # Or else its lines might pass for rows of a file whose quotes are data.
            return list(map(quoted, cells))
        if dialect.comment and line.startswith(dialect.comment):
            return [quoted(cells[0]), *texts[1:]]
        return texts

    def _needs_quotes(self, cell: str, dialect: Dialect) -> bool:
        return (
            self.quoting == "all"
            or (self.quoting == "text" and _is_text(cell))
            or cell.startswith((" ", "\ufeff", '"'))
            or dialect.delimiter in cell
            or "\n" in cell
            or ('"' in cell and self.quoting != "least")
            or (self.hides_delimiters and any(other in cell for other in DELIMITERS))
        )


def needs_quoting(cells: Sequence[str], dialect: Dialect) -> bool:
    """Whether the row would not read back if it were written with no quoting."""
    return cells[0].startswith("\ufeff") or any(
        dialect.delimiter in cell or "\n" in cell or (dialect.spaced and cell.startswith(" "))
        for cell in cells
    )


def quoting_of(text: str, cells: list[str]) -> Quoting:
    """How the row with these `cells` is quoted."""
    in_quotes = [quoted(cell) in text for cell in cells]
    plain = [i for i, cell in enumerate(cells) if not re.search(r'^ |[,;\t|"\n\ufeff]', cell)]
    if plain and all(in_quotes):
        return "all"
    words = [in_quotes[i] for i in plain if _is_text(cells[i])]
    return "text" if words and all(words) else "needed"


def is_spaced(text: str, delimiter: str) -> bool | None:
    """Whether a space follows each delimiter of a row. None if it has none between cells."""
    bare = re.sub(r'"[^"]*"', "_", text).rstrip(f"{delimiter} \n")
    if delimiter == " " or delimiter not in bare:
        return None
    return bare.count(delimiter) == bare.count(f"{delimiter} ")


def _is_text(cell: str) -> bool:
    return bool(cell) and not _NUMBER.fullmatch(cell)
