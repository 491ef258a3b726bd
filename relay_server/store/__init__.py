"""Where the groups' logs are kept."""

from collections.abc import Callable, Collection, Sequence, Set
from typing import Protocol

from relay_server.store.sqlite import SqliteStore
from setrelay.errors import InputError


class Store(Protocol):
    """An ordered, append-only log for each group. Positions count from 1, with no gaps.

    `replica` names this relay among those that share the store. Every method raises Unavailable
    if the store cannot serve it.
    """

    replica: str

    async def append(self, group: str, expected: int, entries: Sequence[bytes]) -> bool:
        """Durably add all `entries` if the log ends at `expected`, and otherwise none."""

    async def read(self, group: str, after: int, most: int) -> list[tuple[int, bytes]]:
        """The first positions and entries beyond `after` that have not been trimmed."""

    async def trim(self, group: str, before: int) -> None:
        """Forget the entries before a position."""

    async def busy_groups(self) -> list[str]:
        """The groups whose logs are not trimmed down to one entry."""

    async def watch(self, groups: Collection[str], notice: Callable[[str, int], None]) -> None:
        """Until cancelled, report where the logs of `groups` end as other replicas add to them.

        `groups` may change meanwhile. Nothing is missed, even across an outage.
        """

    async def running(self, replicas: Set[str]) -> Set[str]:
        """Which of these other replicas are still running."""

    async def ping(self) -> bool:
        """Whether the store accepts a write."""

    async def close(self) -> None: ...


async def open_store(where: str) -> Store:
    if "://" not in where:
        return await SqliteStore.open(where)
    if not where.startswith(("postgresql://", "postgres://")):
        raise InputError("the store is neither a file nor a postgresql:// URL", "Check --store.")
    try:
        from relay_server.store.postgres import PostgresStore
    except ImportError:
        hint = "Install setrelay[postgres]."
        raise InputError("a PostgreSQL store needs psycopg", hint) from None
    return await PostgresStore.open(where)
