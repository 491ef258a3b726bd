"""Features: optional extensions of a set, which a round uses only if all its parties can."""

from collections.abc import Collection, Mapping
from typing import Annotated

from pydantic import AfterValidator, Field

MAX_FEATURES = 16
MAX_FEATURE_NAME = 32


def _check_digest(digest: bytes) -> bytes:
    if len(digest) not in (0, 16):
        raise ValueError("must have 16 bytes, or none")
    return digest


FeatureName = Annotated[str, Field(pattern=f"^[a-z0-9_-]{{1,{MAX_FEATURE_NAME}}}$")]
FeatureNames = Annotated[list[FeatureName], Field(max_length=MAX_FEATURES)]
# The features that a party supports, each with a digest of what it adds: empty if nothing.
FeatureDigests = Annotated[
    dict[FeatureName, Annotated[bytes, AfterValidator(_check_digest)]],
    Field(max_length=MAX_FEATURES),
]


def supported_by(parties: Collection[Mapping[str, bytes] | None]) -> frozenset[str]:
    """The features that all the parties support."""
    first = next(iter(parties), None) or ()
    return frozenset(name for name in first if all(name in (each or ()) for each in parties))


def needed_by(parties: Collection[Mapping[str, bytes] | None]) -> frozenset[str]:
    """The features that all the parties support, and that add to the set of at least one."""
    supported = supported_by(parties)
    return frozenset(name for name in supported if any(each and each[name] for each in parties))
