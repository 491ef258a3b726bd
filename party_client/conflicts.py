"""Rows that share a key and differ elsewhere. No one can say which is right, so none is added."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from party_client.index import Index
from party_client.result import Missing, Result, own_entries
from party_client.sources import rows
from party_client.sources.normalize import Normalizer
from shared.errors import InputError
from shared.text import listing, printable


@dataclass(frozen=True)
class Conflict:
    """`key` is a row of the key's columns alone."""

    key: bytes
    versions: list[Missing]


class Key:
    def __init__(self, columns: Sequence[str], normalizer: Normalizer | None) -> None:
        self._columns = columns
        self._normalizer = normalizer

    def check(self, source: str, columns: Sequence[str] | None, items: Iterable[bytes]) -> None:
        """Refuse a column that the source lacks. Rows without fixed columns are sampled."""
        if columns is None:
            values = [value for value in map(rows.parse, items) if isinstance(value, dict)]
            columns = sorted({name for value in values for name in value}) or self._columns
        if unknown := [name for name in self._columns if name not in columns]:
            raise InputError(
                f"{source} has no column '{printable(unknown[0], 60)}'",
                f"Give --key some of: {printable(listing(columns, most=20))}.",
            )

    def of(self, item: bytes) -> bytes | None:
        """None for a row that lacks part of the key or has a null in it, as in SQL."""
        try:
            row = rows.parse(item)
            values = {name: row[name] for name in self._columns}
            key = rows.encode(values)
        except (ValueError, KeyError, TypeError):
            return None
        if any(value is None for value in values.values()):
            return None
        return self._normalizer.item(key) if self._normalizer else key


def find_conflicts(
    key: Key, result: Result, index: Index, differing: list[bytes]
) -> list[Conflict]:
    """Those with a version among the rows that this party lacks, or holds among the `differing`."""
    lacked = [(key.of(entry.item), entry) for entry in result.missing]
    suspects = {*(found for found, _ in lacked), *map(key.of, differing)} - {None}
    if not suspects:
        return []
    held = [item for batch in index.batches for item in batch if key.of(item) in suspects]
    versions: defaultdict[bytes, list[Missing]] = defaultdict(list)
    for found, entry in [*((key.of(e.item), e) for e in own_entries(result, index, held)), *lacked]:
        if found is not None:
            versions[found].append(entry)
    return [Conflict(found, some) for found, some in sorted(versions.items()) if len(some) > 1]
