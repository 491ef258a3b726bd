"""The interface that each database engine implements, and helpers that they share."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence, Set
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Literal, Protocol

from party_client.sources.rows import tag
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.layout import Layout, Record
from party_client.sources.tables.statements import Statements
from party_client.sources.undo_record import NotWritten
from setrelay.algebra.items import CHUNK_BYTES, Items
from setrelay.text import printable

BATCH = 4096
# Beyond this many rows, sending their values costs about what reading the table does.
MOST_TO_LOOK_UP = 100_000
SECONDS_FOR_WRITERS = 2

Verb = Literal["insert", "update", "delete"]
# For each of some columns, its value in each of some rows.
Cells = Mapping[str, Sequence[str | bytes]]


@dataclass(frozen=True)
class Identity:
    """Identifies a table, however its URL and its name are written.

    Copies of one server have the same `lasting`. A restart of the server changes `exact`.
    """

    lasting: str
    exact: str
    is_local: bool = False  # another machine may have a table with the same texts


@dataclass(frozen=True)
class ForeignKey:
    """A foreign key, as seen from one of its tables. `table`, `identity` and `sql` name the other.

    `columns` gives the child's column for each of the parent's. A key `sets_at_once` if those may
    be null, and the delete of a parent sets them even while checks are deferred.
    """

    table: str
    identity: Identity
    sql: str
    columns: dict[str, str]
    sets_at_once: bool = False


@dataclass(frozen=True)
class TableEntry:
    """A table that --all-tables meets. Its `name` is as `Session.open` takes it."""

    name: str
    skipped: str | None = None  # why it is not compared, and how to compare it
    is_later: bool = False  # released parties leave it out, so it is compared only without them
    other_names: Sequence[str] = ()  # with and without its schema, for --exclude-table
    partitions: Sequence[str] = ()  # likewise, those whose rows are read through it


@dataclass(frozen=True)
class Coverage:
    """What reading a table leaves out, of all that its selection asks for."""

    skipped_columns: Mapping[str, str] = field(default_factory=dict)  # each with the reason
    skipped_rows: Sequence[str] = ()  # a reason for each kind, such as rows of inheriting tables
    hides_rows: bool = False  # row-level security applies to this user
    is_view: bool = False
    text_columns: Set[str] = frozenset()  # those whose declared type is text


@dataclass(frozen=True)
class PlannedWrites:
    """How many rows a block of statements is to write in one table of the run."""

    table: "OpenTable"
    counts: Mapping[Verb, int]  # a verb that is not here is not used


@dataclass(frozen=True)
class SideEffect:
    """Rows of one table that were written beyond the plan.

    A partition has the `identity` of its partitioned table, or of the run's table that holds it.
    A table beneath a view of the run has the view's. Both are None if the table is not known.
    """

    table: str | None
    identity: Identity | None
    verb: Verb
    triggers: Sequence[str]  # the triggers and rules that may be the cause; none for a cascade


class Catalog(Protocol):
    """What the database's catalog says about one table."""

    def identity(self) -> Identity: ...

    def references(self) -> list[ForeignKey]: ...

    def referrers(self, everywhere: bool = False) -> list[ForeignKey]:
        """The foreign keys to this table, to its partitions, or to the tables beneath this view.

        The columns are named as this table spells them, and may be generated. A key to a column
        that a view hides is left out. Those that are slow to find may need `everywhere`.
        """

    def generated_columns(self) -> Mapping[str, Set[str]]:
        """The stored columns that each generated one depends on. If it is not listed, on all."""

    def hidden_columns(self) -> list[str]:
        """The columns of a row that no selection reads, so that undo could not put them back.

        For a view, these are the columns of its tables that it does not show as they are, other
        than generated ones that nothing refers to. If there is one, no row is deleted.
        """

    def triggers(self, verbs: Collection[Verb] = ("insert", "update")) -> list[str]:
        """The names of the triggers and rules that such statements fire in this session."""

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

    def sample(self, cells: Cells) -> tuple[Sequence[Record], Sequence[int] | None]:
        """The same by some columns' values, and each record's stamp if the engine has one."""

    def savepoint(self, *, keep: bool) -> AbstractContextManager[None]:
        """Roll back what the block writes if it fails, or if `keep` is false."""

    def insert(self, items: Sequence[bytes]) -> None: ...

    def ids_may_collide(self, items: Sequence[bytes]) -> bool:
        """Whether a sequence could still give another writer an id that is in `items`."""

    def advance_sequences(self, items: Sequence[bytes]) -> None:
        """Move the sequences past the ids in `items`. This cannot be rolled back.

        It comes before an insert of those rows, or after the update that made them.
        """


class Session(Protocol):
    """One transaction on a connection of its own. Whatever is not committed is rolled back.

    `kind` names the engine.
    """

    kind: str

    def tables(self, schemas: Sequence[str]) -> list[TableEntry]:
        """Everything that holds rows in these schemas, or with none, in the whole database.

        With none, the tables outside the default schemas are listed as skipped.
        """

    def views(self) -> list[str]:
        """The views that `open` finds without the name of a schema."""

    def open(self, table: str, selection: Selection) -> OpenTable: ...

    def take_snapshot(self, tables: Sequence[OpenTable]) -> None:
        """Prepare to read these tables in full, from one snapshot."""

    def insert_cyclic(self, parts: Sequence[tuple[OpenTable, Sequence[bytes]]]) -> None:
        """Insert into tables whose foreign keys form a cycle, so that none can go first."""

    def identity(self) -> str:
        """Identifies the database as this session reaches it. A copy has another identity."""

    def fetch(self, query: str) -> list[Record]:
        """All rows of a query. It fails if some are hidden, and raises Busy if one is locked."""

    def execute(self, statements: Sequence[str], together: bool = False) -> list[int | None]:
        """Run writes within the caller's savepoint. Raises RowRefused with the engine's message.

        Returns how many rows each one wrote itself, or None where the engine does not tell.
        With `together`, they run as `defer_foreign_keys` would have them.
        """

    def defer_foreign_keys(self, statements: Sequence[str]) -> Sequence[str]:
        """Rewrite statements so that no foreign key is checked between them.

        If they are updates, nor is a deferrable unique constraint. No two write the same row.
        """

    def observing(
        self, planned: Sequence[PlannedWrites]
    ) -> AbstractContextManager[Sequence[SideEffect]]:
        """Measure what a block writes. The sequence is filled when it ends without an error.

        `planned` has every table of the run. The block lies within a savepoint, and either raises
        or keeps all that it writes. What a deferred trigger would write at the commit counts too.
        A row that moves between partitions is no side effect, nor need a trigger's further update
        of a row that the block wrote be one.
        """

    def script(
        self, tables: Sequence[OpenTable], statements: Sequence[str], is_replica: bool
    ) -> str:
        """A script of one transaction for the engine's own client. It writes to these tables.

        After an error it commits nothing, even if the client goes on. Each statement sees what
        others have committed before it. Raises InputError if a table has no transactions.
        """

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


class RowRefused(NotWritten):
    """The error for a row that the table rejects, or would not store unchanged."""


def refusal(source: str, item: bytes, why: str, cure: str | None = None) -> RowRefused:
    if not cure and "foreign key" in why.lower():
        cure = "Sync the table that it refers to first, or both in one run with --table twice."
    cure = cure or "Correct the row at the party that has it, or change this table."
    return RowRefused(
        f"{source} refuses the row {printable(tag.untagged(item), 200)}: {printable(why, 300)}",
        f"No row was added or changed. {cure}",
    )
