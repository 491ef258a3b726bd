"""Which tables of a database a run takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase


@dataclass(frozen=True)
class TableChoice:
    """The `names` of --table, or with none, the tables of the `schemas` less those `excluded`."""

    names: Sequence[str] = ()
    schemas: Sequence[str] = ()
    excluded: Sequence[str] = ()

    def excludes(self, table: str) -> bool:
        return any(fnmatchcase(table, pattern) for pattern in self.excluded)
