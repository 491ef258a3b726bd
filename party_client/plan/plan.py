"""A plan, and how one is made from a round's differences."""

from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import chain

from party_client.index.base import held_among
from party_client.index.batches import batches_of
from party_client.plan.choosers import Chooser
from party_client.plan.conflicts import Conflict, find_conflicts
from party_client.result.differences import Differences
from party_client.result.result import Missing
from party_client.sources.rows.key import RowKey


@dataclass(frozen=True)
class Plan:
    """What a policy asks of one source. An update is an old row and the new one.

    It leaves undecided the `conflicts` between versions, and the items on which a vote is `split`.
    """

    add: list[bytes] = field(default_factory=list)
    remove: list[bytes] = field(default_factory=list)
    update: list[tuple[bytes, bytes]] = field(default_factory=list)
    conflicts: list[Conflict] = field(default_factory=list)
    split: list[Missing] = field(default_factory=list)

    @property
    def edits(self) -> dict[bytes, bytes | None]:
        """Each item that is to go, and what takes its place."""
        return {**dict.fromkeys(self.remove), **dict(self.update)}


def union(differences: Differences, key: RowKey | None, settle: Chooser | None = None) -> Plan:
    """A source gains what only others hold, and loses nothing. A conflict may end in an update."""
    missing = differences.missing
    conflicts = find_conflicts(key, differences) if key else []
    disputed = {entry.item for conflict in conflicts for entry in conflict.versions}
    plan, held = Plan(), held_among(differences.index, disputed)
    for conflict in conflicts:
        is_single = sum(entry.item in held for entry in conflict.versions) < 2
        if settle and is_single and (winners := settle(conflict.versions)) is not None:
            _plan_for_key(plan, winners, conflict.versions, held)
        else:
            plan.conflicts.append(conflict)
    disputed.difference_update(plan.add)
    return replace(plan, add=[i for i in missing if i not in disputed] if disputed else missing)


def repair(
    differences: Differences, key: RowKey | None, choose: Chooser, with_common: bool = False
) -> Plan:
    """For each key, or each item that has none, the source is to hold what `choose` picks.

    The versions that every party holds are among the choices only `with_common`.
    """
    plan, index, entries = Plan(), differences.index, list(differences.entries)
    if key and with_common:
        conflicts = find_conflicts(key, differences)
        known = {entry.item for entry in entries}
        entries += [v for conflict in conflicts for v in conflict.versions if v.item not in known]
    held = held_among(index, (entry.item for entry in entries))
    lacked = (entry.item for entry in entries if entry.item not in held)
    unwanted = held_among(index.excluded, lacked) if index.excluded else set()
    for found_key, versions in by_key(entries, key).items():
        if (winners := choose(versions)) is not None:
            if unwanted.isdisjoint(winner.item for winner in winners):
                _plan_for_key(plan, winners, versions, held)
        elif len(versions) > 1:
            plan.conflicts.append(Conflict(found_key, sorted(versions, key=lambda v: v.item)))
        else:
            plan.split.extend(versions)
    wanted = set(plan.add)
    return Plan(
        [item for item in differences.missing if item in wanted],
        sorted(plan.remove),
        sorted(plan.update),
        sorted(plan.conflicts, key=lambda conflict: conflict.key),
        sorted(plan.split, key=lambda entry: entry.item),
    )


def by_key(entries: Sequence[Missing], key: RowKey | None) -> dict[bytes, list[Missing]]:
    """The versions of each key. An item with no key stands for itself."""
    if key is None:
        return {entry.item: [entry] for entry in entries}
    versions_of = defaultdict(list)
    keys = chain.from_iterable(map(key.each, batches_of(entry.item for entry in entries)))
    for entry, found in zip(entries, keys, strict=True):
        versions_of[found or entry.item].append(entry)
    return versions_of


def _plan_for_key(
    plan: Plan, winners: Iterable[Missing], versions: Iterable[Missing], own: Set[bytes]
) -> None:
    held = {version.item for version in versions if version.item in own}
    wanted = {winner.item for winner in winners}
    going, coming = sorted(held - wanted), sorted(wanted - held)
    plan.update.extend(zip(going, coming, strict=False))
    plan.remove.extend(going[len(coming) :])
    plan.add.extend(coming[len(going) :])
