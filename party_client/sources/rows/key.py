"""`--key`: the columns that identify a row."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from party_client.sources import rows
from party_client.sources.rows import native, tag
from party_client.sources.rows.normalize import Normalizer
from setrelay.algebra.items import Items
from setrelay.errors import InputError
from setrelay.text import listing, printable


class RowKey:
    """Extracts the key columns from rows."""

    def __init__(
        self, columns: Sequence[str], normalizer: Normalizer | None, is_primary: bool = False
    ) -> None:
        self.is_unique = is_primary and normalizer is None  # the source enforces it
        self.columns = columns
        self._normalizer = normalizer

    def check(self, source: str, columns: Sequence[str] | None, items: Iterable[bytes]) -> None:
        """Refuse a column that the source lacks. Rows without fixed columns are sampled."""
        if columns is None:
            values = [value for value in map(rows.parse, items) if isinstance(value, dict)]
            columns = sorted({name for value in values for name in value}) or self.columns
        if unknown := [name for name in self.columns if name not in columns]:
            raise InputError(
                f"{source} has no column '{printable(unknown[0], 60)}'",
                f"Give --key some of: {printable(listing(columns, most=20))}.",
            )

    def of_all(self, items: Items) -> Items:
        """The keys of a batch in their compared form. A row with no key gives an empty item."""
        heads = native.heads_of(sorted(set(self.columns)))
        keys = native.made(
            len(items),
            lambda: native.c.keys_of(native.batch(items), heads),
            lambda places: [self._plain(row) or b"" for row in items.take(np.array(places, int))],
        )
        return self._normalizer(keys) if self._normalizer else keys

    def each(self, items: Items) -> Iterable[bytes]:
        """The result of `of` for each row, with an empty item for None."""
        return self.of_all(items)

    def of(self, item: bytes) -> bytes | None:
        """A row's key. None if part of it is missing or null, as in SQL."""
        key = self._plain(item)
        return self._normalizer.item(key) if key and self._normalizer else key

    def _plain(self, item: bytes) -> bytes | None:
        try:
            row = rows.parse(item)
            values = {name: row[name] for name in self.columns}
            key = rows.encode(values)
        except (ValueError, KeyError, TypeError):
            return None
        return None if None in values.values() else key


class TableKeys(RowKey):
    """The keys of rows from several tables. Each key begins with its table's tag."""

    def __init__(self, keys: Mapping[str, Sequence[str]], normalizer: Normalizer | None) -> None:
        super().__init__((), normalizer, is_primary=True)
        self._keys = {
            rows.encode({tag.COLUMN: table}): RowKey([tag.COLUMN, *key], normalizer)
            for table, key in keys.items()
            if key
        }

    def of(self, item: bytes) -> bytes | None:
        return self.each(Items.of([item]))[0] or None

    def each(self, items: Items) -> list[bytes]:
        # Normalising may have changed the table's name too.
        pairs = zip(items, self.of_all(items), strict=True)
        return [key and tag.tagged(tag.untagged(key), tag.table_of(item)) for item, key in pairs]

    def of_all(self, items: Items) -> Items:
        tags, found = list(_TAG.of_all(items)), [b""] * len(items)
        for table in self._keys.keys() & set(tags):
            places = [place for place, each in enumerate(tags) if each == table]
            keys = self._keys[table].of_all(items.take(np.array(places, int)))
            if len(places) == len(items):
                return keys
            for place, key in zip(places, keys, strict=True):
                found[place] = key
        return Items.of(found)


_TAG = RowKey([tag.COLUMN], None)
