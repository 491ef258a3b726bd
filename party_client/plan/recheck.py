"""What is left of a round's differences once the changes that were on their way are taken out."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Protocol

from party_client.index.batches import batches_of
from party_client.index.copies import original
from party_client.plan.conflicts import Conflict
from party_client.result.differences import Differences
from party_client.result.result import Missing
from setrelay.algebra.items import Items

KeysOf = Callable[[Items], Items]
Versions = Mapping[bytes, Sequence[Missing]]


class Narrowed(NamedTuple):
    """The differences that are drift, and the keys that were neither cleared nor proved wrong."""

    drifted: Differences
    unsettled: list[Conflict]


class Recheck(Protocol):
    """What earlier readings say of the keys that differ."""

    def narrow(self, differences: Differences) -> Narrowed: ...


@dataclass(frozen=True)
class SettledKeys:
    """A recheck by key. For each `drifted` key, it has the leader of each party that has one.

    A party counts as holding its leader's version, since the two differ only by lag.
    """

    keys_of: KeysOf
    drifted: Mapping[bytes, Mapping[str, str]]
    unsettled: Sequence[bytes]

    def narrow(self, differences: Differences) -> Narrowed:
        versions, parties = versions_by_key(differences, self.keys_of), differences.result.parties
        holders: dict[bytes, Set[str]] = {}
        for key, entries in versions.items():
            leaders = self.drifted.get(key)
            for entry in entries if leaders is None or leaders else ():
                own = entry.holders or ()
                holders[entry.item] = {n for n in parties if leaders and leaders.get(n, n) in own}
        unsettled = [_conflict(key, versions.get(key, ())) for key in self.unsettled]
        return Narrowed(differences.with_holders(holders) if holders else differences, unsettled)


class TwoRounds:
    """A recheck by a second reading of everything, for parties that cannot go by key.

    A key has drifted if some version of it has the same holders both times. One that differs both
    times in other ways is unsettled.
    """

    def __init__(self, keys_of: KeysOf, first: Differences) -> None:
        self._keys_of = keys_of
        self._before = {k: _holdings(own) for k, own in versions_by_key(first, keys_of).items()}

    def narrow(self, differences: Differences) -> Narrowed:
        lasting, unsettled = list[bytes](), []
        for key, entries in versions_by_key(differences, self._keys_of).items():
            if not _holdings(entries).isdisjoint(self._before.get(key, ())):
                lasting += (entry.item for entry in entries)
            elif key in self._before:
                unsettled.append(_conflict(key, entries))
        return Narrowed(differences.only(lasting), sorted(unsettled, key=lambda each: each.key))


def versions_by_key(differences: Differences, keys_of: KeysOf) -> Versions:
    versions, entries = defaultdict(list), differences.entries
    for entry, key in zip(entries, each_key((e.item for e in entries), keys_of), strict=True):
        versions[key].append(entry)
    return versions


def each_key(items: Iterable[bytes], keys_of: KeysOf) -> Iterable[bytes]:
    """A numbered copy has the key of its row."""
    return chain.from_iterable(map(keys_of, batches_of(map(original, items))))


def _holdings(entries: Iterable[Missing]) -> set[tuple[bytes, frozenset[str]]]:
    return {(entry.item, frozenset(entry.holders or ())) for entry in entries}


def _conflict(key: bytes, entries: Iterable[Missing]) -> Conflict:
    versions = (Missing(original(e.item), e.owner, e.holders) for e in entries)
    return Conflict(key, sorted(versions, key=lambda entry: entry.item))
