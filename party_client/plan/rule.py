"""Which policy a source is under, and the plan that this makes of a result."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Self

from party_client.index.local import Index
from party_client.plan import policies
from party_client.plan.guard import Guard
from party_client.plan.plan import Plan, repair, union
from party_client.result.result import Result
from party_client.sources.rows.key import RowKey
from setrelay.errors import InputError
from setrelay.text import counted, listing


@dataclass(frozen=True)
class Rule:
    """`truth` is the party that a source follows."""

    kind: str = "union"
    truth: str | None = None
    newest: policies.Rank | None = None
    guard: Guard = field(default_factory=Guard)

    @property
    def only_adds(self) -> bool:
        return self.kind == "union" and not self.newest

    def among(self, names: Sequence[str], typed: Sequence[str] = ()) -> Self:
        """With its truth as one of the parties' `names`. Local sources were `typed` otherwise."""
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
        self, result: Result, index: Index, key: RowKey | None, voters: int, deleted: Set[bytes]
    ) -> Plan:
        if self.kind == "changes":
            settle = [policies.newest(self.newest)] if self.newest else []
            return repair(
                result, index, key, policies.surviving(deleted, *settle), with_common=True
            )
        if self.truth is not None:
            return repair(result, index, key, policies.follow(self.truth))
        if self.kind == "union":
            return union(result, index, key, policies.newest(self.newest) if self.newest else None)
        vote = policies.majority(result.parties, voters)
        return repair(
            result, index, key, policies.newest(self.newest, vote) if self.newest else vote
        )

    def what_was_seen(self, result: Result) -> str:
        """The sizes that a refused plan rests on."""
        if self.kind == "changes":
            return "other parties have deleted or edited them"
        sizes = {name: result.union - lacks for name, lacks in result.lacks.items()}
        if self.truth is not None:
            return f"{self.truth} holds {counted(sizes[self.truth], 'item')}"
        return listing([f"{name} holds {size:,}" for name, size in sizes.items()])
