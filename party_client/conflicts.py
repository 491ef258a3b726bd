"""Rows that share a key and differ elsewhere. No one can say which is right, so none is added."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, compress

import numpy as np

from party_client.index import Index
from party_client.result import Missing, Result, missing_among, own_entries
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


def find_conflicts(key: Key, result: Result, index: Index, missing: list[bytes]) -> list[Conflict]:
    """The keys with several versions, of which some party lacks at least one."""
    if not result.difference:
        return []
    # Hashes in an array pick out the few rows that are worth an object each.
    keys = map(key.of, chain(missing, *index.batches))
    marks = np.fromiter((0 if found is None else hash(found) | 1 for found in keys), np.int64)
    _, which, counts = np.unique(marks, return_inverse=True, return_counts=True)
    suspect = ((counts[which] > 1) & (marks != 0)).tolist()
    lacked = missing_among(result, set(compress(missing, suspect)))
    held = list(compress(chain(*index.batches), suspect[len(missing) :]))

    versions: defaultdict[bytes, list[Missing]] = defaultdict(list)
    for entry in own_entries(result, index, held) + lacked:
        versions[key.of(entry.item) or b""].append(entry)
    everyone = tuple(result.parties)
    return [
        Conflict(found, some)
        for found, some in sorted(versions.items())
        if len(some) > 1 and any(entry.holders != everyone for entry in some)
    ]
