"""A policy, and the plan that it makes of a round's differences."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Self

from party_client.plan import choosers
from party_client.plan.guard import Guard
from party_client.plan.plan import Plan, repair, union
from party_client.result.differences import Differences
from party_client.result.result import Result
from party_client.sources.rows.key import RowKey
from setrelay.errors import InputError
from setrelay.text import counted, listing


@dataclass(frozen=True)
class Policy:
    """What `--policy`, `--newest` and `--max-delete` ask. `truth` is the party to follow."""

    kind: str = "union"
    truth: str | None = None
    newest: choosers.Rank | None = None
    guard: Guard = field(default_factory=Guard)

    @property
    def only_adds(self) -> bool:
        return self.kind == "union" and not self.newest

    def among(self, names: Sequence[str], typed: Sequence[str] = ()) -> Self:
        """The same, with `truth` as one of the `names`. It may also be a source as `typed`."""
        if self.truth is None:
            return self
        found = {name for name in names if name == self.truth}
        found.update(names[i] for i, each in enumerate(typed) if self.truth in (each, str(i + 1)))
        if len(found) != 1:
            # What was typed may be a URL with a password.
            raise InputError(
                f"--policy from: names {'several' if found else 'none'} of {listing(names)}",
                "Give one of those" + ", or its position, from 1" * bool(typed) + ".",
            )
        return replace(self, truth=found.pop())

    def plan(
        self, differences: Differences, key: RowKey | None, voters: int, deleted: Set[bytes]
    ) -> Plan:
        newest = choosers.newest(self.newest) if self.newest else None
        if self.kind == "changes":
            return repair(differences, key, choosers.surviving(deleted, newest), with_common=True)
        if self.truth is not None:
            return repair(differences, key, choosers.follow(self.truth))
        if self.kind == "union":
            return union(differences, key, newest)
        vote = choosers.majority(differences.result.parties, voters)
        return repair(differences, key, choosers.newest(self.newest, vote) if self.newest else vote)

    def evidence(self, result: Result) -> str:
        """Why the plan removes what it does, for the message of a refusal."""
        if self.kind == "changes":
            return "other parties have deleted or edited them"
        sizes = {name: result.union - lacks for name, lacks in result.lacks.items()}
        if self.truth is not None:
            return f"{self.truth} holds {counted(sizes[self.truth], 'item')}"
        return listing([f"{name} holds {size:,}" for name, size in sizes.items()])
