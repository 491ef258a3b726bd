"""Whether the quotes in a tab-separated file are quoting or data: programs write both kinds.

The first record that only one kind of program could have written decides, so rows that are
appended cannot overturn it. Until there is one, quotes are quoting.
"""

import re
from collections.abc import Iterable, Iterator

from party_client.sources.files.csv.layout import CsvLayout
from party_client.sources.files.csv.records import CsvError, Records, quoted


class QuoteSurvey:
    """A scan of a TSV file for evidence of whether its quotes are quoting or data."""

    def __init__(self, layout: CsvLayout) -> None:
        self.verdict: bool | None = None  # True for quoting, False for data
        self.merged_line: int | None = None  # starts a record that could also be several rows
        self.ends_in_quotes = False
        self.saw_bare_quote = self.saw_quoted_cell = False
        self._layout = layout
        self._widths = {layout.width, len(layout.top[0]) if layout.top else layout.width}
        self._opening = re.compile(r'(?:^|\t) *"' if layout.spaced else r'(?:^|\t)"')

    def scan(self, lines: Iterable[str], first: int) -> None:
        """Scan until there is a verdict. `lines` start with a record, on the line `first`."""
        numbered, comment = enumerate(lines, first), self._layout.comment
        for number, line in numbered if self.verdict is None else ():
            if '"' not in line or (comment and line.startswith(comment)):
                continue
            if not self._opening.search(line):
                self.saw_bare_quote = True
                continue
            self.verdict = self._judge(number, line, (text for _, text in numbered))
            if self.verdict is not None:
                return
            self.saw_quoted_cell = True

    def _judge(self, number: int, line: str, later: Iterator[str]) -> bool | None:
        taken = [line]

        def lines() -> Iterator[str]:
            yield line
            for text in later:
                taken.append(text)
                yield text

        try:
            cells = next(iter(Records(lines(), number, self._layout, strict=True)))
        except CsvError as error:
            self.ends_in_quotes = "end of data" in str(error)
            cells = []
        if not all(map(self._is_row, taken)):
            return True
        if len(cells) not in self._widths:
            return False
        if "".join(taken).rstrip("\n") == "\t".join(map(quoted, cells)):
            return True
        if len(taken) > 1:
            self.merged_line = self.merged_line or number
        elif any('"' in cell and quoted(cell) in line for cell in cells):
            return True
        return None

    def _is_row(self, line: str) -> bool:
        """Whether the line could stand in a file whose quotes are data."""
        comment = self._layout.comment
        is_skipped = line.isspace() or bool(comment and line.startswith(comment))
        return is_skipped or line.count("\t") + 1 in self._widths
