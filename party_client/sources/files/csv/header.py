"""A CSV file's column names, and how a row of cells under them becomes an item."""

import re
from collections import Counter
from collections.abc import Sequence
from json.encoder import encode_basestring

from party_client.sources import rows
from setrelay.errors import LimitExceeded

MAX_COLUMNS = 4096
MAX_NAMES_BYTES = 60_000

_PLAIN_NAME = re.compile(r'[^,"]+')


class Header:
    """The columns of a CSV file. `place` names the header's line in errors.

    A column with no name, such as pandas' index, is `optional`: it may be just a margin, so it is
    in an item only where it is filled, and not in the `setting` that the parties compare.
    """

    def __init__(self, cells: Sequence[str], width: int, place: str) -> None:
        # The names as the file has them. Items use `names`, which are distinct.
        self.written = [cell.strip() for cell in cells[:width]] + [""] * (width - len(cells))
        self._named = [i for i, name in enumerate(self.written) if name]
        reach = max(self._named, default=-1) + 1
        self.optional = [i for i in range(reach) if not self.written[i]]
        self.padding = range(reach, width)  # columns after the last name, which must be empty
        self.columns = _distinct(self.written[:reach])
        self.names = self.columns + [""] * len(self.padding)
        self.setting = ", ".join(
            name if _PLAIN_NAME.fullmatch(name) else encode_basestring(name)
            for name in sorted(self.names[i] for i in self._named)
        )
        if len(self._named) > MAX_COLUMNS or len(self.setting.encode()) > MAX_NAMES_BYTES:
            raise LimitExceeded(
                f"{place} is over the limit of {MAX_COLUMNS:,} columns, or of "
                f"{MAX_NAMES_BYTES:,} bytes for their names",
                "Check that this line is the header, or give --format lines.",
            )
        self._filled: list[int] = []
        self._order, self._template = self.shape(self._filled)

    def shape(self, filled: Sequence[int]) -> tuple[list[int], str]:
        """The columns in an item's order, and its template, with these optional ones `filled`."""
        order = sorted([*self._named, *filled], key=self.names.__getitem__)
        return order, rows.template(self.names[i] for i in order)

    def item(self, cells: list[str]) -> bytes:
        """The row as `rows.encode` gives it, without sorting and escaping the names each time."""
        if self.optional:
            filled = [i for i in self.optional if cells[i].strip()]
            if filled != self._filled:
                self._filled, (self._order, self._template) = filled, self.shape(filled)
        return (self._template % tuple([encode_basestring(cells[i]) for i in self._order])).encode()


def _distinct(written: list[str]) -> list[str]:
    """Make names unique: `,a,a` becomes `column 1`, `a` and `a (2)`, avoiding those in use."""
    names, taken, repeats = [], set(written), Counter[str]()
    for position, text in enumerate(written, 1):
        name = stem = text or f"column {position}"
        if not text or repeats[text]:
            number = max(repeats[text], 1)
            while name in taken:
                number += 1
                name = f"{stem} ({number})"
        repeats[text] += bool(text)
        taken.add(name)
        names.append(name)
    return names
