"""`--max-delete`: keeps an empty, truncated or wrong source from wiping the others."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from setrelay.errors import InputError, Refused
from setrelay.text import counted, printable

_FEW = 10
_DEFAULT_SHARE = Fraction(1, 5)


@dataclass(frozen=True)
class Guard:
    """A limit on removals: the `most` in all, or a `share` of each table, or else the default."""

    most: int | None = None
    share: Fraction | None = None

    @classmethod
    def parse(cls, text: str | None) -> Self:
        if text is None:
            return cls()
        if re.fullmatch("[0-9]{1,18}", text):
            return cls(most=int(text))
        if re.fullmatch(r"(100|[0-9]{1,2}(\.[0-9]{1,9})?)%", text):
            return cls(share=Fraction(text[:-1]) / 100)
        raise InputError(
            f"--max-delete is '{printable(text, 40)}'",
            "Give a count, such as 500, or a share of up to 100%, such as 5%.",
        )

    def check(
        self,
        source: str,
        losses: Mapping[str | None, tuple[int, int]],
        why: str,
        more_hint: str = "",
    ) -> None:
        """`losses` has, for each table or for None, how many items would go and how many it has."""
        total = sum(count for count, _ in losses.values())
        if self.most is not None:
            losses = {None: (total, sum(size for _, size in losses.values()))}
        for table, (count, size) in losses.items():
            if count and not self._allows(count, size):
                where = source if table is None else f"{table} in {source}"
                raise Refused(
                    f"the plan would remove or overwrite {count:,} of the "
                    f"{counted(size, 'item')} of {where}; {why}",
                    f"Nothing was written. If that is meant, give --max-delete {total}.{more_hint}",
                )

    def _allows(self, count: int, size: int) -> bool:
        if self.most is not None:
            return count <= self.most
        if self.share is not None:
            return count <= self.share * size
        return count < size and (count <= _FEW or count <= _DEFAULT_SHARE * size)
