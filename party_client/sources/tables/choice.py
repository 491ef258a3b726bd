"""Which tables of a database a run takes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase


@dataclass(frozen=True)
class TableChoice:
    """The `names` of --table, or with none, the tables of the `schemas` less those `excluded`."""

    names: Sequence[str] = ()
    schemas: Sequence[str] = ()
    excluded: Sequence[str] = ()

    def excludes(self, names: Iterable[str]) -> bool:
        """Whether a pattern matches one of a table's names. Letter case does not count."""
        patterns = [pattern.casefold() for pattern in self.excluded]
        return any(fnmatchcase(name.casefold(), each) for name in names for each in patterns)
