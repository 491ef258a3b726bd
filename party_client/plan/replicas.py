"""Finds the parts of a plan that would break replication between the parties."""

from collections.abc import Iterable, Set
from typing import NamedTuple

from party_client.plan.plan import Plan
from party_client.plan.recheck import Versions


class Unsafe(NamedTuple):
    """The keys that a party must not write, for the sake of its replicas, or of its own sources."""

    for_followers: set[bytes]
    for_upstream: set[bytes]


def unsafe_keys(
    plans: Iterable[Plan], versions: Versions, party: str, upstream: Set[str], followers: Set[str]
) -> Unsafe:
    """A write is replayed on the `followers`, so they must hold what this party holds.

    And a replica may only come to hold what is `upstream`, whose next change it has to apply.
    """
    coming, going, unsafe = set[bytes](), set[bytes](), Unsafe(set(), set())
    for plan in plans:
        coming.update(plan.add, (new for _, new in plan.update))
        going.update(plan.edits)
    for key, entries in versions.items():
        holders = {entry.item: set(entry.holders or ()) for entry in entries}
        if coming.isdisjoint(holders) and going.isdisjoint(holders):
            continue
        if any(
            own & followers != (followers if party in own else set()) for own in holders.values()
        ):
            unsafe.for_followers.add(key)
        elif upstream and any(
            upstream.isdisjoint(own) if item in coming else item in going and upstream <= own
            for item, own in holders.items()
        ):
            unsafe.for_upstream.add(key)
    return unsafe
