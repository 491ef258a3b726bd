"""`--recheck`: tells drift from the changes that were merely on their way."""

from collections.abc import Set

from party_client.plan.plan import by_key
from party_client.result.differences import Differences
from party_client.result.result import Missing
from party_client.sources.rows.key import RowKey

# A differing item, and who held it.
Sighting = tuple[bytes, frozenset[str]]


def sightings(differences: Differences) -> set[Sighting]:
    return set(map(_sighting, differences.entries))


def lasting(differences: Differences, key: RowKey | None, before: Set[Sighting]) -> Differences:
    """Only the keys of which some version has just the holders that it had before."""
    keys = by_key(differences.entries, key).values()
    stuck = (versions for versions in keys if not before.isdisjoint(map(_sighting, versions)))
    return differences.only(version.item for versions in stuck for version in versions)


def _sighting(entry: Missing) -> Sighting:
    return entry.item, frozenset(entry.holders or ())
