"""The capabilities of a source that is in use: reading rows by key, and following its changes.

A key is a row of just the key's columns. In a table that has none, it is the whole compared row.
"""

from collections.abc import Iterable, Sequence, Set
from typing import NamedTuple, Protocol, runtime_checkable

from party_client.sources.replication import Replication
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Words
from setrelay.errors import InputError

# With more changed keys than this between two looks, a scan is quicker.
MAX_CHANGES = 500_000


class Sample(NamedTuple):
    """Some rows. Each has a stamp that changes whenever it is written, or else 0."""

    rows: Items
    stamps: Words


class KeyProbe(Protocol):
    """A connection for many small reads. Between them it holds no lock and no snapshot."""

    def look_up(self, keys: Sequence[bytes]) -> tuple[int, Sample]:
        """How many of the keys it took, from the first, and their rows: once, and maybe others."""

    def replication(self, as_fence: bool = False) -> Replication:
        """With `as_fence`, the positions that it writes cover all that has been read."""

    def close(self) -> None: ...


@runtime_checkable
class Lookup(Protocol):
    """A source that can read some rows without a scan."""

    def probe(self, key: Sequence[str]) -> KeyProbe:
        """Without a `key`, each table goes by its own."""

    def allow_short_reads(self) -> None:
        """Let `read` do without one snapshot, since the keys that differ will be read again."""


def allow_short_reads(sources: Iterable[object]) -> None:
    for source in sources:
        if isinstance(source, Lookup):
            source.allow_short_reads()


class NoFeed(InputError):
    """The error for a source whose changes cannot be followed. The hint says what it would take."""


class Changes(Protocol):
    """A source's changes since it was opened. If it `can_be_bypassed`, a writer may hide some."""

    can_be_bypassed: bool

    def take(self) -> Set[bytes] | None:
        """The keys that have changed since the last call, and whose changes a read now sees.

        None means that anything may have changed, and that it can tell no more.
        """

    def close(self) -> None: ...


@runtime_checkable
class Feed(Protocol):
    """A source that can name the keys that change."""

    def changes(self, key: Sequence[str], publication: str) -> Changes | None:
        """Begin to follow, or raise NoFeed. None if no source of this kind has a log."""
