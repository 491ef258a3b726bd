"""The interface that each database engine implements, and helpers that they share."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Protocol

from party_client.sources.rows.selection import Selection
from party_client.sources.tables.layout import Layout, Record
from party_client.sources.tables.statements import Statements
from setrelay.algebra.items import CHUNK_BYTES, Items
from setrelay.errors import InputError
from setrelay.text import printable

BATCH = 4096
# Beyond this many rows, sending their values costs about what reading the table does.
MOST_TO_LOOK_UP = 100_000
SECONDS_FOR_WRITERS = 2


@dataclass(frozen=True)
class Identity:
    """Identifies a table, however its URL and its name are written.

    Copies of one server have the same `lasting`. A restart of the server changes `exact`.
    """

    lasting: str
    exact: str


@dataclass(frozen=True)
class ForeignKey:
    """A foreign key, as seen from one of its tables. `table`, `identity` and `sql` name the other.

    `columns` gives the child's column for each of the parent's.
    """

    table: str
    identity: Identity
    sql: str
    columns: dict[str, str]


@dataclass(frozen=True)
class TableEntry:
    """A table that --all-tables meets. Its `name` is as `Session.open` takes it."""

    name: str
    skipped: str | None = None  # why it is not compared, and how to compare it
    is_later: bool = False  # released parties leave it out, so it is compared only without them


@dataclass(frozen=True)
class Coverage:
    """What reading a table leaves out, of all that its selection asks for."""

    skipped_columns: Mapping[str, str] = field(default_factory=dict)  # each with the reason
    skipped_rows: Sequence[str] = ()  # a reason for each kind, such as rows of inheriting tables
    hides_rows: bool = False  # row-level security applies to this user
    is_view: bool = False
    text_columns: Set[str] = frozenset()  # those whose declared type is text


class Catalog(Protocol):
    """What the database's catalog says about one table."""

    def identity(self) -> Identity: ...

    def references(self) -> list[ForeignKey]: ...

    def referrers(self, everywhere: bool = False) -> list[ForeignKey]:
        """The foreign keys to this table. Those that are slow to find may need `everywhere`."""

    def triggers(self) -> list[str]:
        """The names of the triggers that an insert or an update fires."""

    def estimated_rows(self) -> int:
        """About how many rows it has, without counting them. It is 0 or less if unknown."""


class OpenTable(Protocol):
    """One table, opened in a session. `source` is its name in messages."""

    layout: Layout
    source: str

    @property
    def catalog(self) -> Catalog: ...

    def coverage(self) -> Coverage: ...

    def statements(self) -> Statements: ...

    def scan(self) -> Iterator[Sequence[Record]]:
        """All records, in batches, from one snapshot."""

    def items(self) -> Iterator[Items]:
        """All rows as items, by the quickest way."""

    def await_writers(self, key: Sequence[str]) -> None:
        """Wait briefly for others' uncommitted inserts, unless `key` is enforced as unique."""

    def look_up(self, items: Sequence[bytes], names: Sequence[str]) -> Iterator[Sequence[Record]]:
        """The records that equal one of `items` in the named columns, each once, and maybe others.

        No item has a null in those columns.
        """

    def savepoint(self, *, keep: bool) -> AbstractContextManager[None]:
        """Roll back what the block writes if it fails, or if `keep` is false."""

    def insert(self, items: Sequence[bytes]) -> None: ...

    def ids_may_collide(self, items: Sequence[bytes]) -> bool:
        """Whether a sequence could still give another writer an id that is in `items`."""

    def advance_sequences(self, items: Sequence[bytes]) -> None:
        """Move the sequences past the ids in `items`. This cannot be rolled back."""


class Session(Protocol):
    """One transaction on a connection of its own. Whatever is not committed is rolled back.

    `kind` names the engine. `script_start` opens a transaction in a script for its own client.
    """

    kind: str
    script_start: str

    def tables(self, schemas: Sequence[str]) -> list[TableEntry]:
        """Everything that holds rows in these schemas, or with none, in the whole database.

        With none, the tables outside the default schemas are listed as skipped.
        """

    def open(self, table: str, selection: Selection) -> OpenTable: ...

    def take_snapshot(self, tables: Sequence[OpenTable]) -> None:
        """Prepare to read these tables in full, from one snapshot."""

    def insert_cyclic(self, parts: Sequence[tuple[OpenTable, Sequence[bytes]]]) -> None:
        """Insert into tables whose foreign keys form a cycle, so that none can go first."""

    def identity(self) -> str:
        """Identifies the database as this session reaches it. A copy has another identity."""

    def fetch(self, query: str) -> list[Record]:
        """All rows of a query. It fails if some are hidden, and raises Busy if one is locked."""

    def execute(self, statements: Sequence[str]) -> None:
        """Run statements within a savepoint. Raises RowRefused with the engine's own message."""

    def defer_foreign_keys(self, statements: Sequence[str]) -> Sequence[str]:
        """Rewrite statements so that no foreign key is checked between them."""

    def commit(self) -> None: ...


class Engine(Protocol):
    """A database that sessions can be opened on. `place` is its name in messages."""

    place: str

    def begin(self, source: str, *, writing: bool) -> AbstractContextManager[Session]:
        """Open a session. Driver errors are raised as a SetRelayError that names the `source`."""


def name_in(place: str, table: str) -> str:
    return printable(f"{table} in {place}")


def in_batches(fetch: Callable[[int], Sequence[Record]]) -> Iterator[Sequence[Record]]:
    """Fetch up to BATCH records at a time, and fewer where they are long."""
    count = 1
    while records := fetch(count):
        sample = records[:: len(records) // 8 + 1]
        size = sum(len(cell) for row in sample for cell in row if isinstance(cell, str | bytes))
        count = max(1, min(BATCH, 8 * count, CHUNK_BYTES * len(sample) // (size + 1)))
        yield records


class RowRefused(InputError):
    """The error for a row that the table rejects, or would not store unchanged."""


def refusal(source: str, item: bytes, why: str, cure: str | None = None) -> RowRefused:
    if not cure and "foreign key" in why.lower():
        cure = "Sync the table that it refers to first, or both in one run with --table twice."
    cure = cure or "Correct the row at the party that has it, or change this table."
    return RowRefused(
        f"{source} refuses the row {printable(item, 200)}: {printable(why, 300)}",
        f"No row was added or changed. {cure}",
    )
