"""What a source is, and the optional capabilities that one may have.

Every method fails with a SetRelayError, and none is called on a thread with an event loop.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, runtime_checkable

from party_client.sources.additions import Additions
from party_client.sources.edits import Edits
from party_client.sources.replication import Replication
from party_client.sources.undo_record import RunChanges
from setrelay.algebra.items import Items
from setrelay.errors import SetRelayError


@dataclass(frozen=True)
class Skipped:
    """Something that the user named and that is not compared: a table, a column or some rows."""

    table: str | None
    column: str | None
    why: str


@dataclass(frozen=True)
class Description:
    """What a source knows about its items. The defaults describe plain lines.

    All parties must agree on the `settings`. `columns` are those of every row, and `key` those that
    identify one. A source of several tables has `table_keys` instead. `share_read` is about how
    far the reading has come, from 0 to 1.
    """

    settings: Mapping[str, str] = field(default_factory=dict)
    columns: Sequence[str] | None = None
    key: Sequence[str] = ()
    table_keys: Mapping[str, Sequence[str]] = field(default_factory=dict)
    share_read: float | None = None
    skipped: Sequence[Skipped] = ()
    counts_copies: bool = False  # whether the number of copies of an item matters, by default
    hides_rows: bool = False  # whether the server may be hiding rows from this user
    is_view: bool = False
    text_columns: Set[str] = frozenset()  # those whose declared type is text
    # The tables that released parties leave out, each with a checksum of its columns.
    later_tables: Mapping[str, str] = field(default_factory=dict)
    replication: Replication = field(default_factory=Replication)  # just before the reading

    @property
    def file_format(self) -> str:
        """The format of a file of such items. A table's rows are written as JSON Lines."""
        format_ = self.settings.get("--format", "lines")
        return "jsonl" if format_ == "table" else format_

    @property
    def has_rows(self) -> bool:
        return self.file_format != "lines"


class Source(Protocol):
    """Where a party's items come from. Its `name` is for people, and never holds a password."""

    name: str

    def identity(self) -> str:
        """The file or the database, by which its state is found again."""

    def describe(self) -> Description:
        """What it knows so far. If `read` has not begun, it may read a little to find out."""

    def read(self) -> Iterator[Items]:
        """All items, in batches. A row is an item in the form of `rows.encode`."""


@runtime_checkable
class Identifiable(Protocol):
    """A source that can tell whether another one is the same data under another name."""

    def fingerprints(self) -> Mapping[str, str]:
        """For each of its files or tables, a text that nothing else has now, and its name."""


def fingerprints_of(source: Source) -> Mapping[str, str]:
    return source.fingerprints() if isinstance(source, Identifiable) else {}


class Withheld(SetRelayError):
    """The error for a plan that was rolled back because a trigger changed more than it asked.

    The run goes on, warns of it, and exits with status 1.
    """


@runtime_checkable
class Writable(Protocol):
    """A source that `sync` can change."""

    def reserve(self, role: str) -> AbstractContextManager[None]:
        """Check that it can be written, and hold its `run_lock` while the block lasts."""

    def add(self, additions: Additions) -> None:
        """Add all or none. Under its lock, it first tells `additions` what has come meanwhile."""

    def repair(self, additions: Additions, edits: Edits) -> Counter[bytes]:
        """Add, remove and update, all or none. Returns how many copies of each old item it met."""


@runtime_checkable
class Restorable(Protocol):
    """A source whose exact bytes `undo` can bring back."""

    def restore(self, run: RunChanges) -> bool:
        """Returns False, and changes nothing, unless it is just as that run left it."""

    def is_as_left(self, run: RunChanges) -> bool:
        """Whether `restore` would succeed now."""


@runtime_checkable
class Exportable(Protocol):
    """A source that can be copied to the file of `--output`."""

    def prepare_export(self) -> None:
        """Before `read`: keep what `export` will need."""

    def export(self, items: Sequence[bytes], output: Path) -> None:
        """Write the source and the `items` to a new file."""


@runtime_checkable
class Scriptable(Protocol):
    """A source whose plan can be written as the script of `--sql`."""

    def script(self, additions: Additions, edits: Edits) -> str:
        """What `repair` would do, for the engine's own client. It refuses what `repair` would."""


@runtime_checkable
class EditedInPlace(Protocol):
    """A source with no snapshots, which another program may be saving while it is read."""

    def is_as_read(self, whole_lines: bool) -> bool:
        """Whether nothing has touched it since `read` began. Raises Busy while it is being saved.

        With `whole_lines`, it also raises Busy while a last line is being written.
        """


@runtime_checkable
class Relational(Protocol):
    """A source with typed values and foreign keys."""

    def spellings(self, items: Iterable[bytes]) -> Mapping[bytes, bytes]:
        """How it stores those of the `items` that it does not store as they are compared."""

    def note_conflicts(self, keys: Sequence[bytes], writing: bool) -> None:
        """Take note of the keys that a round left in conflict. Other rows may refer to them."""
