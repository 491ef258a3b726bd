"""The items to add to a source."""

from collections.abc import Mapping, Sequence, Set
from typing import Protocol

from setrelay.algebra.items import Items
from setrelay.errors import InputError
from setrelay.text import printable


class Additions(Protocol):
    """The other parties' items that a source lacks. The list is revised as the source changes."""

    @property
    def items(self) -> Sequence[bytes]:
        """The items to add. It is the same object until the list changes."""

    @property
    def key(self) -> Sequence[str]:
        """The columns that identify a row, if any do."""

    @property
    def spellings(self) -> Mapping[bytes, bytes]:
        """How the sending party stores an item, where that differs from its compared form."""

    @property
    def normalized(self) -> bool:
        """Whether texts that are spelled differently may count as the same."""

    @property
    def ignored(self) -> Set[str]:
        """The columns that are not compared."""

    @property
    def disputed(self) -> Sequence[bytes]:
        """The keys that are in conflict, each as a row of the key's columns."""

    @property
    def is_undo(self) -> bool:
        """Whether the items are the source's own, which go back to where they were."""

    @property
    def follows_party(self) -> bool:
        """Whether the source is a replica of another party of the run."""

    def notice(self, held: Items) -> None:
        """Revise the list, given that the source now holds these items."""

    def confirm(self) -> None:
        """Revise the list once more, now that a replica's own replication is waiting for us."""

    def leave_out(self, items: Set[bytes]) -> None:
        """Drop items that the source cannot take."""


def unfit_item(item: bytes, role: str) -> InputError:
    """What `add` raises for an item that cannot be `role`, such as 'a line of list.txt'."""
    return InputError(
        f"another party's item '{printable(item, 60)}' cannot be {role}",
        "Nothing was written. Remove the item where it is held.",
    )
