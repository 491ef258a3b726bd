"""A table's columns, and the conversion between its records and items."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from json.encoder import encode_basestring
from typing import Any

import numpy as np

from party_client.sources import rows
from party_client.sources.additions import unfit_item
from party_client.sources.rows import native, values
from setrelay.algebra.items import Items
from setrelay.errors import InputError
from setrelay.text import printable

Record = Sequence[Any]

# The C extension's code letter for each reader that it implements.
_KINDS: dict[values.Reader, bytes] = {
    values.plain: b"t",
    values.decimal: b"n",
    values.timestamp: b"s",
    values.zoned_timestamp: b"z",
    values.date: b"d",
    values.time: b"c",
    values.uuid: b"u",
    values.document: b"j",
    values.loose_document: b"j",
}


def quoted(identifier: str) -> str:
    return '"' + identifier.replace('"', '""') + '"'


@dataclass(frozen=True)
class Column:
    """One column, and how to read and spell its values. It `fills_itself` if it has a default."""

    name: str
    read: values.Reader
    spell: Callable[[values.Bound], str | None] | None = None
    fills_itself: bool = False


class Layout:
    """Converts between a table's items and its records, which have a value for each of `names`.

    `spelled` gives the record to write for each item that has a spelling of its own.
    """

    def __init__(self, source: str, columns: Iterable[Column], key: Sequence[str]) -> None:
        self._source = source
        self.columns = sorted(columns, key=lambda column: column.name)
        self.names = [column.name for column in self.columns]
        if not self.names:
            raise InputError(f"{source} has no columns to compare", "Check --table.")
        # A generated column is not in the rows, and the rest of a key identifies nothing.
        self.key = list(key) if set(key) <= set(self.names) else []
        self._template = rows.template(self.names)
        self.heads = native.heads_of(self.names)
        self.kinds = b"".join(_KINDS.get(column.read, b"?") for column in self.columns)
        self.spelled: Mapping[bytes, Record] = {}
        self._parsed: tuple[Sequence[bytes], list[Record]] = (), []

    def read_by(self, reader: values.Reader) -> list[str]:
        return [column.name for column in self.columns if column.read is reader]

    def cells(self, items: Sequence[bytes], name: str) -> list[str | bytes | None]:
        """One column of `record` for each item. The same `items` are parsed only once."""
        if items is not self._parsed[0]:
            self._parsed = items, list(map(self.record, items))
        place = self.names.index(name)
        return [record[place] for record in self._parsed[1]]

    def written(self, items: Sequence[bytes], name: str) -> list[str | bytes | None]:
        """Like `cells`, but as the parties that hold the items spell them."""
        cells, place = self.cells(items, name), self.names.index(name)
        if not (spelled := self.spelled):
            return cells
        pairs = zip(items, cells, strict=True)
        return [spelled[item][place] if item in spelled else cell for item, cell in pairs]

    def batch(self, records: Sequence[Record]) -> Items:
        """Like `items`, but in one buffer and much faster."""
        return native.made(
            len(records),
            lambda: native.c.of_records(tuple(records), self.heads, self.kinds),
            lambda places: self.items([records[place] for place in places]),
        )

    def suits_native_code(self, sample: Sequence[Record]) -> bool:
        _, ends = native.c.of_records(tuple(sample), self.heads, self.kinds)
        sizes = np.diff(np.frombuffer(ends, np.uint32), prepend=0)
        return 8 * int(np.count_nonzero(sizes == 0)) <= len(sample)

    def items(self, records: Sequence[Record]) -> list[bytes]:
        """Encode records as `rows.encode` does, but by column, which is several times as fast."""
        texts = map(self._texts, self.columns, zip(*records, strict=True))
        return [(self._template % row).encode() for row in zip(*texts, strict=True)]

    def record(self, item: bytes) -> list[str | bytes | None]:
        """The values to bind for another party's item."""
        try:
            row = rows.parse(item)
            if not isinstance(row, dict) or list(row) != self.names:
                raise ValueError("it does not have the table's columns")
            if rows.encode(row) != item:
                raise ValueError("it is not in canonical form")
            return [values.bindable(value) for value in row.values()]
        except ValueError as error:
            raise unfit_item(item, f"a row of {self._source}: {printable(str(error))}") from None

    def _texts(self, column: Column, cells: Sequence[Any]) -> Iterable[object]:
        if column.read is values.plain:
            types = set(map(type, cells))
            if types == {int}:
                return cells
            if types == {str}:
                return map(encode_basestring, cells)
        try:
            return ["null" if cell is None else _text(column.read(cell)) for cell in cells]
        except ValueError as error:
            raise InputError(
                f"a value in the column '{printable(column.name)}' of {self._source} cannot be "
                f"compared: {printable(str(error))}",
                "Correct the value.",
            ) from None


def _text(value: Any) -> object:
    if type(value) is str:
        return encode_basestring(value)
    if isinstance(value, int | rows.Number):
        return value
    # The row around the value counts towards the limit on nesting.
    return rows.encode([value])[1:-1].decode()
