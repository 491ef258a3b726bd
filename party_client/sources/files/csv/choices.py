"""The CSV options, which override detection."""

import csv
from dataclasses import dataclass
from typing import Self

from party_client.options import SourceOptions
from setrelay.errors import InputError
from setrelay.text import printable


@dataclass(frozen=True)
class CsvChoices:
    """The parsed CSV options. None means that it is detected."""

    has_header: bool | None = None
    names: tuple[str, ...] = ()  # the column names of a file that has no header
    delimiter: str | None = None
    quotes: bool | None = None
    keeps_formulas: bool = False

    @classmethod
    def of(cls, options: SourceOptions) -> Self:
        if (options.comments or "").startswith('"'):
            raise InputError("a comment in CSV cannot begin with a quote", "Check --comments.")
        header = options.header
        return cls(
            None if header is None else header == "yes",
            () if header is None or header in ("yes", "no") else _names(header),
            None if options.delimiter is None else _delimiter(options.delimiter),
            _is_second("--quote", options.quote, "none", "double"),
            bool(_is_second("--formulas", options.formulas, "guard", "keep")),
        )


def _names(text: str) -> tuple[str, ...]:
    cells = next(csv.reader([text], skipinitialspace=True)) if text.isprintable() else []
    names = tuple(cell.strip() for cell in cells)
    # Such a word was meant as yes or no. Taken as a name, it would make the header a row.
    is_answer = text.lower() in ("yes", "no", "true", "false", "none")
    if is_answer or not names or not all(names) or len(set(names)) < len(names):
        raise InputError(
            f"--header cannot be '{printable(text, 60)}'",
            "Give yes, no, or a different name for each column, as in --header host,reason.",
        )
    return names


def _delimiter(text: str) -> str:
    delimiter = "\t" if text in ("tab", r"\t") else text
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise InputError(
            f"--delimiter cannot be '{printable(text, 40)}'",
            "Give one character other than a quote or a line break, or the word tab.",
        )
    return delimiter


def _is_second(flag: str, given: str | None, first: str, second: str) -> bool | None:
    if given not in (None, first, second):
        raise InputError(
            f"{flag} cannot be '{printable(given or '', 40)}'", f"Give {flag} {first} or {second}."
        )
    return None if given is None else given == second
