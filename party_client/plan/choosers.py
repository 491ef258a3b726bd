"""Choosers: each picks, among the versions of one key, those that a source should hold.

A chooser returns None if it cannot tell, and no versions if the key should be absent. An item with
no key has one version, itself.
"""

from collections import Counter
from collections.abc import Callable, Sequence, Set
from decimal import Decimal

from party_client.result.result import Missing

Chooser = Callable[[Sequence[Missing]], Sequence[Missing] | None]
# The kind of a row's value under --newest, and a number that orders values of that kind.
Rank = Callable[[bytes], tuple[str, Decimal] | None]


def follow(name: str) -> Chooser:
    """Hold what that party holds."""
    return lambda versions: _held_by(name, versions)


def majority(present: Sequence[str], voters: int) -> Chooser:
    """Hold what more than half of all the `voters` hold."""

    def choose(versions: Sequence[Missing]) -> Sequence[Missing] | None:
        [(choice, votes)] = Counter(_held_by(name, versions) for name in present).most_common(1)
        return choice if 2 * votes > voters else None

    return choose


def surviving(deleted: Set[bytes], settle: Chooser | None) -> Chooser:
    """Hold the version that no one has deleted. Several of those are a conflict to `settle`."""

    def choose(versions: Sequence[Missing]) -> Sequence[Missing] | None:
        live = [version for version in versions if version.item not in deleted]
        return live if len(live) < 2 else settle(live) if settle else None

    return choose


def newest(rank: Rank, otherwise: Chooser = lambda _: None) -> Chooser:
    """Where the other chooser cannot tell, hold the one version that ranks highest."""

    def choose(versions: Sequence[Missing]) -> Sequence[Missing] | None:
        if (choice := otherwise(versions)) is not None or len(versions) < 2:
            return choice
        ranks = [rank(each.item) for each in versions]
        known = [each for each in ranks if each]
        if len(known) < len(ranks) or len({kind for kind, _ in known}) > 1:
            return None
        return [versions[known.index(max(known))]] if known.count(max(known)) == 1 else None

    return choose


def _held_by(name: str, versions: Sequence[Missing]) -> tuple[Missing, ...]:
    return tuple(version for version in versions if name in (version.holders or ()))
