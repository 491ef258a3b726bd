"""What an engine that runs as a server adds to a session: replication, and a log of changes."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple, Protocol, runtime_checkable

from party_client.sources.replication import Replication
from party_client.sources.tables.engine import OpenTable, Session
from party_client.sources.tables.layout import Record


class FollowedTable(NamedTuple):
    """A table whose changes are wanted, opened with only the columns that name a row."""

    name: str
    table: OpenTable


@runtime_checkable
class Paged(Protocol):
    """An open table that can be read in the order of its primary key."""

    def page(self, after: Sequence[str], count: int) -> tuple[Sequence[Record], Sequence[str]]:
        """The next records, and the last one's key, as `after` takes it. It is empty at first."""


class LostTrack(Exception):
    """The log shows a change that names no rows, such as TRUNCATE, or too many."""


class ChangeLog(Protocol):
    """A server's log, read from where it was opened. It must be read at least every few seconds."""

    can_be_bypassed: bool

    def read(self) -> Mapping[str, Sequence[Record]]:
        """For each table, the old and new keys of the rows that changed, once reads see that."""


@runtime_checkable
class ServerSession(Protocol):
    """A session on a server."""

    def replication(self, tables: Sequence[OpenTable], as_fence: bool = False) -> Replication: ...

    def briefly(self) -> AbstractContextManager[None]:
        """End the transaction. The block's reads see the present, and leave no lock behind."""

    def write_beside_replication(
        self, tables: Sequence[OpenTable], follows_party: bool
    ) -> str | None:
        """Make the writes that follow safe on a replica. Returns what its user should know."""

    def change_log(
        self, tables: Sequence[FollowedTable], publication: str, is_all: bool
    ) -> AbstractContextManager[ChangeLog]:
        """Raises NoFeed. With `is_all`, any new table is a change too."""


def briefly(session: Session) -> AbstractContextManager[None]:
    """`ServerSession.briefly`, where there is a server."""
    return session.briefly() if isinstance(session, ServerSession) else nullcontext()
