"""`--normalize`: the form in which items are compared. What is stored and sent stays as it was."""

import unicodedata
from collections.abc import Callable, Collection, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from party_client.sources import rows
from party_client.sources.rows import native, tag
from setrelay.algebra.items import Items
from setrelay.errors import InputError
from setrelay.text import printable

STEPS = ("trim", "casefold", "nfc")
_MAY_BEGIN_A_SPACE = np.isin(np.arange(256), [*range(0x21), 0xC2, 0xE1, 0xE2, 0xE3])


@dataclass(frozen=True)
class Normalizer:
    """Converts items to their compared form. In rows, `steps` change only text values."""

    steps: Collection[str]
    of_rows: bool
    meaning: Callable[[Any], Any] | None = None  # replaces each value by its canonical one
    ignored: Set[str] = frozenset()  # columns to drop

    @classmethod
    def parse(cls, text: str, of_rows: bool) -> Self:
        given = {step.strip().lower() for step in text.split(",") if step.strip()}
        if unknown := sorted(given - {*STEPS, "names", "values"}):
            raise InputError(
                f"'{printable(unknown[0], 40)}' is not a way to normalize",
                f"Give --normalize some of {','.join(STEPS)},names,values.",
            )
        if "values" in given and not of_rows:
            raise InputError("--normalize values needs rows", "Give --format csv or jsonl.")
        return cls([step for step in STEPS if step in given], of_rows)

    def __call__(self, items: Items) -> Items:
        if self.meaning or self.ignored:
            return Items.of(list(map(self.item, items)))
        trim = "trim" in self.steps
        return native.made(
            len(items),
            lambda: native.c.folded(native.batch(items), self._table, trim, self.of_rows),
            lambda places: list(map(self.item, items.take(np.array(places, np.int64)))),
        )

    def without_blanks(self, lines: Items) -> Items:
        """Drop lines that trimming leaves empty. The first byte rules out nearly all lines."""
        if self.of_rows or "trim" not in self.steps:
            return lines
        filled = ~_MAY_BEGIN_A_SPACE[np.frombuffer(lines.data, np.uint8)[lines.starts]]
        filled[~filled] = self(lines.take(~filled)).lengths > 0
        return lines.take(filled)

    def item(self, item: bytes) -> bytes:
        if self.meaning or self.ignored:
            return self._recast(changed_row(item, self._cell) if self.steps else item)
        if self.of_rows:
            return changed_row(item, self._cell)
        return self._text(item.decode(errors="surrogateescape")).encode(errors="surrogateescape")

    @cached_property
    def _table(self) -> bytes:
        """What each character of up to two bytes becomes, if its neighbours do not matter."""
        inner = replace(self, steps=[step for step in self.steps if step != "trim"])
        table = np.zeros(0x800, np.uint32)
        for code, character in enumerate(map(chr, range(len(table)))):
            changed = inner._text(character).encode()
            depends = character.isspace() or unicodedata.combining(character)
            if code < 0x80 or not (depends or len(changed) > 4):
                table[code] = int.from_bytes(changed, "little")
        return table.tobytes()

    def _recast(self, item: bytes) -> bytes:
        try:
            row = {n: value for n, value in rows.parse(item).items() if n not in self.ignored}
            if self.meaning:
                meant = (
                    (n, value if n == tag.COLUMN else self.meaning(value))
                    for n, value in row.items()
                )
                row = {name: value for name, value in meant if value is not None}
            return rows.encode(row)
        except (ValueError, AttributeError, RecursionError):
            return item

    def _cell(self, cell: str) -> str:
        return cell if isinstance(cell, rows.Number) else self._text(cell)

    def _text(self, text: str) -> str:
        if "trim" in self.steps:
            text = text.strip()
        if "casefold" in self.steps:
            # Folding can treat the composed and the decomposed form differently.
            text = (unicodedata.normalize("NFD", text) if "nfc" in self.steps else text).casefold()
        return unicodedata.normalize("NFC", text) if "nfc" in self.steps else text


def changed_row(item: bytes, change: Callable[[str], str]) -> bytes:
    """Apply `change` to each text and number. A non-row is left as it is, for `add` to refuse."""

    def walk(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: walk(each) for name, each in value.items()}
        if isinstance(value, list):
            return list(map(walk, value))
        return change(value) if isinstance(value, str) else value

    try:
        return rows.encode(walk(rows.parse(item)))
    except (ValueError, RecursionError):
        return item
