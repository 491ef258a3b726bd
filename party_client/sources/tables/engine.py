"""What a table needs of a database engine."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from party_client.sources.rows.selection import Selection
from party_client.sources.tables.layout import Layout, Record
from party_client.sources.tables.statements import Statements
from setrelay.algebra.items import CHUNK_BYTES, Items
from setrelay.errors import InputError
from setrelay.text import printable

BATCH = 4096


@dataclass(frozen=True)
class Identity:
    """A table, however its URL and its name are spelled.

    Copies of one server share what is `lasting`, and a restart changes what is `exact`.
    """

    lasting: str
    exact: str


@dataclass(frozen=True)
class Reference:
    """A foreign key. `columns` gives the child's column for each of the parent's."""

    parent: str
    identity: Identity
    columns: dict[str, str]


@dataclass(frozen=True)
class Referrer:
    """The same, as the parent sees it. `sql` names the child's rows."""

    child: str
    identity: Identity
    sql: str
    columns: dict[str, str]


class Transaction(Protocol):
    """One table in a session."""

    layout: Layout
    source: str

    def identity(self) -> Identity: ...

    def references(self) -> list[Reference]: ...

    def referrers(self, everywhere: bool = False) -> list[Referrer]:
        """Unless asked to look `everywhere`, it may leave out those that are slow to find."""

    def statements(self) -> Statements: ...

    def triggers(self) -> list[str]:
        """The names of those that an insert or an update fires."""

    def estimated_rows(self) -> int:
        """Without counting them. It is 0 or less where there is no telling."""

    def scan(self) -> Iterator[Sequence[Record]]:
        """All records, in batches, from one snapshot."""

    def items(self) -> Iterator[Items]:
        """The same as items, by the quickest way."""

    def await_writers(self, key: Sequence[str]) -> None:
        """Let rows that are on their way in arrive, if `key` would not stop them being doubled."""

    def look_up(self, items: Sequence[bytes], names: Sequence[str]) -> Iterator[Sequence[Record]]:
        """At least the records that equal one of `items` in the named columns, each once.

        No item has a null in those.
        """

    def attempt(self, *, keep: bool) -> AbstractContextManager[None]:
        """What the block writes is undone if it fails, or if it is not to be kept."""

    def insert(self, items: Sequence[bytes]) -> None: ...

    def could_issue(self, items: Sequence[bytes]) -> bool:
        """Whether other writers could yet be given a number that is in `items`."""

    def claim_numbers(self, items: Sequence[bytes]) -> None:
        """See to it that they are not. This cannot be rolled back."""


class Session(Protocol):
    """One transaction on a connection of its own. Whatever is not committed is rolled back."""

    def tables(self) -> list[str]:
        """Those that hold rows of their own, where a name with no schema would be looked for."""

    def open(self, table: str, selection: Selection) -> Transaction: ...

    def take_snapshot(self, tables: Sequence[Transaction]) -> None:
        """These are about to be read whole."""

    def insert_together(self, parts: Sequence[tuple[Transaction, Sequence[bytes]]]) -> None:
        """Into tables that refer to one another, so that none of them can go first."""

    def identity(self) -> str:
        """The database as this session reaches it. No copy of it has the same."""

    def fetch(self, query: str) -> list[Record]:
        """All of its rows, or an error where some are hidden. Busy if one cannot be locked."""

    def execute(self, statements: Sequence[str]) -> None:
        """Within an `attempt`. It raises RowRefused, with the engine's words alone."""

    def together(self, statements: Sequence[str]) -> Sequence[str]:
        """The same, such that no foreign key is checked between them."""

    def frame(self) -> tuple[str, str]:
        """What stands before and after the statements of a script for the engine's own client."""

    def commit(self) -> None: ...


class Engine(Protocol):
    """`place` is what people call the database."""

    kind: str
    place: str

    def begin(self, source: str, *, writing: bool) -> AbstractContextManager[Session]:
        """The driver's errors leave it as SetRelayError, which names the `source`."""


def name_in(place: str, table: str) -> str:
    return printable(f"{table} in {place}")


def in_batches(fetch: Callable[[int], Sequence[Record]]) -> Iterator[Sequence[Record]]:
    """Asks for up to BATCH records at a time, and for fewer where they are long."""
    count = 1
    while records := fetch(count):
        sample = records[:: len(records) // 8 + 1]
        size = sum(len(cell) for row in sample for cell in row if isinstance(cell, str | bytes))
        count = max(1, min(BATCH, 8 * count, CHUNK_BYTES * len(sample) // (size + 1)))
        yield records


class RowRefused(InputError):
    """The table does not take a row as it is."""


def refusal(source: str, item: bytes, why: str, cure: str | None = None) -> RowRefused:
    if not cure and "foreign key" in why.lower():
        cure = "Sync the table that it refers to first, or both in one run with --table twice."
    cure = cure or "Correct the row where it is held, or change this table."
    return RowRefused(
        f"{source} refuses the row {printable(item, 200)}: {printable(why, 300)}",
        f"No row was added or changed. {cure}",
    )
