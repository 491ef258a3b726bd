"""Which of a source's columns and rows count, and under which names."""

from collections.abc import Iterable, Set
from dataclasses import dataclass
from typing import Self

from party_client.options import SourceOptions
from setrelay.errors import InputError
from setrelay.text import listing, printable


@dataclass(frozen=True)
class Selection:
    """The columns and rows to compare. Column names here are already normalized."""

    folds_names: bool = False
    only: Set[str] | None = None
    ignored: Set[str] = frozenset()
    where: str | None = None
    unwritten: Set[str] = frozenset()  # columns that are left to their defaults
    finds_heirs: bool = False  # look-ups also find the rows of heirs that are not in the run
    wanted: Set[str] = frozenset()  # read even where an engine would skip them

    @classmethod
    def of(cls, options: SourceOptions) -> Self:
        folds = "names" in listed((options.normalize or "").lower())
        name = cls(folds).name
        only = None if options.columns is None else frozenset(map(name, listed(options.columns)))
        ignored = frozenset(map(name, listed(options.ignore_columns or "")))
        if only is not None and not only - ignored:
            raise InputError(
                "--columns leaves nothing to compare", "Name a column that is not ignored."
            )
        return cls(folds, only, ignored, options.where)

    def name(self, written: str) -> str:
        return written.replace("_", "").casefold() if self.folds_names else written

    def reads(self, written: str) -> bool:
        name = self.name(written)
        return (self.only is None or name in self.only) and name not in self.unwritten

    def compared(self, columns: Iterable[str]) -> list[str]:
        return sorted({self.name(each) for each in columns if self.reads(each)} - self.ignored)

    def check(self, source: str, columns: Iterable[str]) -> None:
        names = [self.name(each) for each in columns]
        if unknown := sorted((self.only or set()) - set(names) - self.unwritten):
            raise InputError(
                f"{source} has no column '{printable(unknown[0], 60)}'",
                "Check the spelling in --columns.",
            )
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(
                f"{source} has column names that normalize alike: {printable(listing(twice))}",
                "Leave out --normalize names.",
            )

    def condition(self) -> str:
        """The WHERE clause. Its line ends keep a comment in the user's SQL from hiding the rest."""
        return f" WHERE (\n{self.where}\n)" if self.where else ""


def listed(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
