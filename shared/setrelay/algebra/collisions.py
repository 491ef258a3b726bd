"""Uses the members' digests to detect different items that share a key, which no sketch can see.

A member's digest, less the hashes of its differing items, is the digest of the intersection, and
so is the same for all. Where only an item's key is known, so are 54 bits of its hash.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from setrelay.algebra.keys import (
    KEY_BITS,
    Words,
    among,
    digest_of,
    keys_of,
    split_owners,
    union_of,
    without,
)
from setrelay.algebra.named import NamedSummary

NO_HASHES: Words = np.empty((0, 2), np.uint64)

_SPARE_BITS = 64 - KEY_BITS
_MOST_SPARE = (1 << _SPARE_BITS) - 1


def keys_explain_digests(
    parts: Sequence[NamedSummary],
    merged: NamedSummary,
    digests: Mapping[str, bytes],
    hashes: Words = NO_HASHES,
) -> bool:
    """False if the digests reveal a collision. `hashes` are of the differing items at hand."""
    # Each differing key can at most double the number of distinct sets.
    if (len(set(digests.values())) - 1).bit_length() > len(merged.owned):
        return False
    at_hand = union_of(keys_of(hashes))
    rests: dict[bytes, bytes] = {}
    shared = None
    for name, keys in _differing_keys(parts, merged):
        rest = digest_of(hashes[among(keys_of(hashes), keys)], digests[name], -1)
        unseen = without(keys, at_hand)
        if rests.setdefault(unseen.tobytes(), rest) != rest:
            return False
        # The intersection's digest has a low word from `top - slack` to `top`, mod 2^64.
        top = int.from_bytes(rest[:8], "little") - (int(unseen.sum()) << _SPARE_BITS)
        slack = _MOST_SPARE * len(unseen)
        first_top, first_slack = shared = shared or (top, slack)
        if (top - first_top + first_slack) % (1 << 64) > slack + first_slack:
            return False
    return True


def _differing_keys(
    parts: Sequence[NamedSummary], merged: NamedSummary
) -> Iterator[tuple[str, Words]]:
    """Each member's ascending differing keys, for the members whose part gives them all."""
    differing, _ = split_owners(merged.owned)
    for part in parts:
        common, _ = part.sketch.compare(merged.sketch, differing)
        keys, labels = split_owners(part.owned)
        # With three or more members, a part does not say who holds a key besides its owner.
        known = int(labels.min()) if len(labels) and len(part.names) > 2 else len(part.names)
        for label, name in enumerate(part.names[:known], 1):
            yield name, union_of(common, keys[labels == label])
