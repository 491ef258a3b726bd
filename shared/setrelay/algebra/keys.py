"""Keys: how items become them, how they carry an owner, and how they fall into shards."""

import hashlib

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

KEY_BITS = 54
KEY_LIMIT = 1 << KEY_BITS
MAX_LABEL = 1022
MAX_DEPTH = 32
NO_KEYS: Words = np.empty(0, np.uint64)
_FEW_CHANGES = 4096


def first_salt(group: str) -> bytes:
    """The salt of a round's first attempt, which a party knows before it connects."""
    return hashlib.sha256(b"setrelay salt\0" + group.encode()).digest()[:16]


def keys_of(hashes: Words) -> Words:
    """The key of each 128-bit hash (a row of two words): the top 54 bits of its low word."""
    return hashes[:, 0] >> np.uint64(64 - KEY_BITS)


def digest_of(hashes: Words, start: bytes = bytes(16), sign: int = 1) -> bytes:
    """The digest `start` plus or minus the hashes, mod 2^128. In 32-bit limbs, no sum overflows."""
    limbs = np.ascontiguousarray(hashes, "<u8").view("<u4")
    total = sum(int(limbs[:, i].sum(dtype=np.uint64)) << 32 * i for i in range(4))
    return ((int.from_bytes(start, "little") + sign * total) % (1 << 128)).to_bytes(16, "little")


def add_digests(*digests: bytes) -> bytes:
    total = sum(int.from_bytes(each, "little") for each in digests)
    return (total % (1 << 128)).to_bytes(16, "little")


def with_owners(keys: Words, labels: Words) -> Words:
    """The owned keys: key + 2^54 * label."""
    return keys | labels << np.uint64(KEY_BITS)


def split_owners(owned: Words) -> tuple[Words, Words]:
    """The keys and the labels of owned keys."""
    return owned & np.uint64(KEY_LIMIT - 1), owned >> np.uint64(KEY_BITS)


def prefixes_of(keys: Words, depth: int) -> Words:
    """The shard of each key at `depth`."""
    return keys >> np.uint64(KEY_BITS - depth)


def shard_bounds(keys: Words, depth: int, prefixes: Words) -> tuple[Indices, Indices]:
    """Where each shard begins and ends in the ascending `keys`."""
    if not depth:  # the whole set, whose keys may carry owners
        return np.zeros(len(prefixes), np.int64), np.full(len(prefixes), len(keys))
    shift = np.uint64(KEY_BITS - depth)
    return keys.searchsorted(prefixes << shift), keys.searchsorted(prefixes + np.uint64(1) << shift)


def descendants(prefixes: Words, levels: int) -> Words:
    """The prefixes, `levels` deeper, that the given shards split into."""
    below = np.arange(1 << levels, dtype=np.uint64)
    return (prefixes[:, None] << np.uint64(levels) | below).ravel()


def in_shards(keys: Words, depth: int, prefixes: Words) -> Words:
    """Those of `keys` that lie in the shards with the ascending `prefixes`."""
    return keys[among(prefixes_of(keys, depth), prefixes)]


def among(values: Words, ascending: Words) -> Mask:
    """Which of `values` occur in `ascending`. Unlike np.isin, this never sorts."""
    if not len(ascending):
        return np.zeros(len(values), np.bool_)
    found: Mask = ascending.take(ascending.searchsorted(values), mode="clip") == values
    return found


def without(values: Words, ascending: Words) -> Words:
    """`values`, less those in `ascending`."""
    return values[~among(values, ascending)]


def union_of(*parts: Words) -> Words:
    """The distinct values of all parts, ascending. np.unique hashes, which is far slower."""
    merged = np.concatenate([NO_KEYS, *parts])
    merged.sort()
    repeats = np.flatnonzero(merged[1:] == merged[:-1])
    return np.delete(merged, repeats) if len(repeats) else merged


def spliced(keys: Words, plus: Words, minus: Words) -> Words:
    """The ascending `keys` changed in one copy, where np.insert after np.delete takes several."""
    changes = union_of(plus, minus)
    if len(changes) > _FEW_CHANGES:
        return union_of(np.delete(keys, keys.searchsorted(minus)), plus)
    pieces, start = [], 0
    added = among(changes, plus).tolist()
    for index, place in enumerate(keys.searchsorted(changes).tolist()):
        pieces += [keys[start:place], changes[index : index + added[index]]]
        start = place + (not added[index])
    return np.concatenate([*pieces, keys[start:]])


def is_ascending(values: Words) -> bool:
    """Whether each value is above the one before it."""
    return bool((values[1:] > values[:-1]).all())
