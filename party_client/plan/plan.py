"""From a result and a policy to a plan."""

from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import chain, compress

from party_client.index.batches import batches_of
from party_client.index.local import Index
from party_client.plan.conflicts import Conflict, find_conflicts
from party_client.plan.policies import Policy
from party_client.result.differences import differing, missing_items
from party_client.result.result import Missing, Result
from party_client.sources.rows.key import RowKey
from setrelay.algebra.keys import Words, among, keys_of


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


def union(result: Result, index: Index, key: RowKey | None, settle: Policy | None = None) -> Plan:
    """A source gains what only others hold, and loses nothing. A conflict may end in an update."""
    missing = missing_items(result)
    conflicts = find_conflicts(key, result, index, missing) if key else []
    disputed = {entry.item for conflict in conflicts for entry in conflict.versions}
    plan, held = Plan(), _among(disputed, index, index.keys)
    for conflict in conflicts:
        is_single = sum(entry.item in held for entry in conflict.versions) < 2
        if settle and is_single and (winners := settle(conflict.versions)) is not None:
            _bring_about(plan, winners, conflict.versions, held)
        else:
            plan.conflicts.append(conflict)
    disputed.difference_update(plan.add)
    return replace(plan, add=[i for i in missing if i not in disputed] if disputed else missing)


def repair(
    result: Result, index: Index, key: RowKey | None, policy: Policy, with_common: bool = False
) -> Plan:
    """For each key, or each item that has none, the source is to hold what the policy chooses.

    The versions that every party holds are among the choices only `with_common`.
    """
    plan, entries = Plan(), differing(result, index)
    if key and with_common:
        conflicts = find_conflicts(key, result, index, missing_items(result))
        known = {entry.item for entry in entries}
        entries += [v for conflict in conflicts for v in conflict.versions if v.item not in known]
    held = _among([entry.item for entry in entries], index, index.keys)
    lacked = (entry.item for entry in entries if entry.item not in held)
    unwanted = _among(lacked, index, index.excluded.keys) if index.excluded else set()
    for subject, versions in by_subject(entries, key).items():
        if (winners := policy(versions)) is not None:
            if unwanted.isdisjoint(winner.item for winner in winners):
                _bring_about(plan, winners, versions, held)
        elif len(versions) > 1:
            plan.conflicts.append(Conflict(subject, sorted(versions, key=lambda v: v.item)))
        else:
            plan.split.extend(versions)
    wanted = set(plan.add)
    return Plan(
        [item for item in missing_items(result) if item in wanted],
        sorted(plan.remove),
        sorted(plan.update),
        sorted(plan.conflicts, key=lambda conflict: conflict.key),
        sorted(plan.split, key=lambda entry: entry.item),
    )


def by_subject(entries: Sequence[Missing], key: RowKey | None) -> dict[bytes, list[Missing]]:
    """The versions of each key. An item with no key is a subject of its own."""
    if key is None:
        return {entry.item: [entry] for entry in entries}
    subjects = defaultdict(list)
    keys = chain.from_iterable(map(key.each, batches_of(entry.item for entry in entries)))
    for entry, found in zip(entries, keys, strict=True):
        subjects[found or entry.item].append(entry)
    return subjects


def _bring_about(
    plan: Plan, winners: Iterable[Missing], versions: Iterable[Missing], own: Set[bytes]
) -> None:
    held = {version.item for version in versions if version.item in own}
    wanted = {winner.item for winner in winners}
    going, coming = sorted(held - wanted), sorted(wanted - held)
    plan.update.extend(zip(going, coming, strict=False))
    plan.remove.extend(going[len(coming) :])
    plan.add.extend(coming[len(going) :])


def _among(items: Iterable[bytes], index: Index, keys: Words) -> set[bytes]:
    found: set[bytes] = set()
    for batch in batches_of(items):
        found.update(compress(batch, among(keys_of(index.hashes(batch)), keys)))
    return found
