"""A policy chooses among the versions of one key: those that a source should hold, if it can tell.

Choosing none means that the key should be absent. An item with no key has one version, itself.
"""

from collections import Counter
from collections.abc import Callable, Sequence, Set
from decimal import Decimal

from party_client.result.result import Missing

Policy = Callable[[Sequence[Missing]], Sequence[Missing] | None]
# A row's place in an order, if it has one, and which order that is.
Rank = Callable[[bytes], tuple[str, Decimal] | None]


def follow(name: str) -> Policy:
    """Hold what that party holds."""
    return lambda versions: _held_by(name, versions)


def majority(present: Sequence[str], voters: int) -> Policy:
    """Hold what more than half of all the `voters` hold."""

    def choose(versions: Sequence[Missing]) -> Sequence[Missing] | None:
        [(choice, votes)] = Counter(_held_by(name, versions) for name in present).most_common(1)
        return choice if 2 * votes > voters else None

    return choose


def surviving(deleted: Set[bytes], settle: Policy = lambda _: None) -> Policy:
    """Hold the version that no one has deleted. Several of those are a conflict to `settle`."""

    def choose(versions: Sequence[Missing]) -> Sequence[Missing] | None:
        live = [version for version in versions if version.item not in deleted]
        return live if len(live) < 2 else settle(live)

    return choose


def newest(rank: Rank, otherwise: Policy = lambda _: None) -> Policy:
    """Where the other policy cannot tell, hold the one version that ranks highest."""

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
