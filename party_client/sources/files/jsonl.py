"""A JSON Lines file. An object is an item, whatever its spacing, escapes and key order."""

import contextlib
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from party_client.sources import rows
from party_client.sources.additions import unfit_item
from party_client.sources.files.base import FileSource
from party_client.sources.files.comments import comment_hint, without_comments
from party_client.sources.files.encoding import line_ends
from party_client.sources.files.lines import lines_at, split_lines
from party_client.sources.rows import native
from setrelay.algebra.items import Items
from setrelay.errors import InputError
from setrelay.text import printable

_STRING = re.compile(rb'"(?:[^"\\]|\\.)*"')
_ESCAPED_LETTER = re.compile(rb"\\u(?!00[0-7])")


class JsonLines(FileSource):
    """A source with one JSON object on each line."""

    _first_row, _has_escapes = b"", False

    def parse(self, blocks: Iterable[bytes]) -> Iterator[Items]:
        self.file.require_text("JSON Lines")
        self.settings, self._first_row, self._has_escapes = {"--format": "jsonl"}, b"", False
        return self.parse_more(blocks)

    def parse_more(self, blocks: Iterable[bytes]) -> Iterator[Items]:
        before = 0
        for block in blocks:
            self._has_escapes = self._has_escapes or bool(_ESCAPED_LETTER.search(block))
            lines = without_comments(split_lines(block), self.comment)
            if not self._first_row:
                first = next((line for line in lines if not line.isspace()), b"")
                with contextlib.suppress(ValueError):  # `_items` reports it
                    _row(first)
                    self._first_row = first
            items = self._items(lines, before)
            filled, before = items.lengths > 0, before + line_ends(block)
            self.lines_at = partial(lines_at, lines.take(filled), before)
            yield items.take(filled)

    def _items(self, lines: Items, before: int) -> Items:
        """An item for each line, empty for a blank one. `before` lines precede this block."""

        def item(place: int) -> bytes:
            start = int(lines.starts[place])
            line = lines.data[start : lines.ends[place]]
            try:
                return b"" if line.isspace() else rows.encode(_row(line))
            except ValueError as error:
                number = before + line_ends(lines.data[:start]) + 1
                raise self._unreadable(number, line, error) from None

        return native.made(
            len(lines),
            lambda: native.c.of_json(native.batch(lines)),
            lambda places: list(map(item, places)),
        )

    def lines_for(self, items: Sequence[bytes]) -> Sequence[bytes]:
        text = self.file.text
        # Keep to ASCII if the file does, or if its encoding may lack a letter.
        escapes = not text.encoding.startswith("utf") or (text.is_ascii and self._has_escapes)
        style = _JsonStyle(self._first_row or b"{}", escapes)
        return [style.text(self._checked(item), style.model).encode() for item in items]

    def _checked(self, item: bytes) -> dict[str, Any]:
        try:
            if rows.encode(row := _row(item)) == item:
                return row
            fault = "it is not in the canonical form"
        except ValueError as error:
            fault = _fault(error)
        raise unfit_item(item, f"a row of {self.name}: {fault}")

    def _unreadable(self, number: int, line: bytes, error: ValueError) -> InputError:
        hint = "Write one whole JSON object on each line, or give --format lines."
        if not self._first_row and line.lstrip().startswith(b"["):
            hint = "If the file is one JSON array, convert it first: jq -c '.[]'"
        return InputError(
            f"line {number:,} of {self.name}, '{printable(line, 40)}', is not a row: "
            + _fault(error),
            comment_hint(line.decode()) or hint,
        )


class _JsonStyle:
    """A formatter that copies the key order and the spacing of an example row."""

    def __init__(self, example: bytes, escapes: bool) -> None:
        self.model = rows.parse(example)
        bare = _STRING.sub(b"", example)
        self._colon = ": " if b": " in bare else ":"
        self._comma = ", " if b", " in bare or (b"," not in bare and b": " in bare) else ","
        self._scalar = json.JSONEncoder(ensure_ascii=escapes).encode

    def text(self, value: Any, model: Any) -> str:
        if isinstance(value, list):
            inner = model[0] if isinstance(model, list) and model else None
            return f"[{self._comma.join([self.text(each, inner) for each in value])}]"
        if isinstance(value, dict):
            known = model if isinstance(model, dict) else {}
            members = [
                self._scalar(name) + self._colon + self.text(value[name], known.get(name))
                for name in known | value
                if name in value
            ]
            return f"{{{self._comma.join(members)}}}"
        return value if isinstance(value, rows.Number) else self._scalar(value)


def _row(line: bytes) -> dict[str, Any]:
    row = rows.parse(line)
    if not isinstance(row, dict):
        raise ValueError("it is JSON, but not an object")
    return row


def _fault(error: ValueError) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"it is not JSON at column {error.colno:,} ({error.msg.removesuffix(' at')})"
    if isinstance(error, UnicodeError):
        return "it has text that is not valid Unicode, such as half a surrogate pair"
    return printable(str(error))
