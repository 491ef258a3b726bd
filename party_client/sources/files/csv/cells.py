"""Changes some cells in the text of a CSV row, and leaves the text of the others as it is."""

import re
from collections.abc import Mapping

from party_client.sources.files.csv.layout import CsvLayout

_MARK = "\ufeff"


def with_cells(row: str, changed: Mapping[int, str], layout: CsvLayout) -> str | None:
    """The `row`, with new texts at some positions. None if it should be written afresh."""
    if layout.delimiter == "\t" and any("\n" in text for text in changed.values()):
        # Such a row may need every cell quoted, to tell it from several rows.
        return None
    delimiter = re.escape(layout.delimiter)
    in_quotes = '"[^"]*(?:""[^"]*)*"|' * layout.quotes
    cell = re.compile(f"({' *' * layout.spaced})({in_quotes}[^{delimiter}]*)")
    start = len(row) - len(row.lstrip(_MARK))
    marks, texts = row[:start], list[str]()
    while start <= len(row) and (found := cell.match(row, start)):
        texts.append(found[1] + changed.get(len(texts), found[2]))
        start = found.end() + 1
    return marks + layout.delimiter.join(texts) if len(texts) == layout.width else None
