"""Where the groups' logs are kept."""

from collections.abc import Sequence
from typing import Protocol


class Store(Protocol):
    """An ordered, append-only log for each group. Positions count from 1, with no gaps.

    Every method raises Unavailable if the store cannot serve it.
    """

    async def append(self, group: str, expected: int, entries: Sequence[bytes]) -> bool:
        """Durably add all `entries` if the log ends at `expected`, and otherwise none."""

    async def read(self, group: str, after: int) -> list[tuple[int, bytes]]:
        """The positions and entries beyond `after` that have not been trimmed."""

    async def trim(self, group: str, before: int) -> None:
        """Forget the entries before a position."""

    async def busy_groups(self) -> list[str]:
        """The groups whose logs are not trimmed down to one entry."""

    async def close(self) -> None: ...
