"""`--recheck`: tells drift from the changes that were merely on their way."""

from collections.abc import Set

from party_client.index.batches import batches_of
from party_client.index.local import Index
from party_client.plan.plan import by_subject
from party_client.result.differences import differing, only
from party_client.result.result import Missing, Result
from party_client.sources.rows.key import RowKey
from setrelay.algebra.keys import keys_of, union_of

Sighting = tuple[bytes, frozenset[str]]


def sightings(result: Result, index: Index) -> set[Sighting]:
    return set(map(_sighting, differing(result, index)))


def lasting(result: Result, index: Index, key: RowKey | None, before: Set[Sighting]) -> Result:
    """Only the keys of which some version has just the holders that it had before."""
    subjects = by_subject(differing(result, index), key).values()
    stuck = (versions for versions in subjects if not before.isdisjoint(map(_sighting, versions)))
    batches = batches_of(version.item for versions in stuck for version in versions)
    return only(result, index, union_of(*(keys_of(index.hashes(batch)) for batch in batches)))


def _sighting(entry: Missing) -> Sighting:
    return entry.item, frozenset(entry.holders or ())
