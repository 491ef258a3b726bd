"""Sketches of many shards at once, one to a row."""

import numpy as np

from shared import kernel
from shared.keys import Indices, Words, prefixes_of, shard_bounds


def shard_sizes(keys: Words, depth: int, prefixes: Words) -> Indices:
    """How many of the ascending `keys` lie in each shard."""
    begins, ends = shard_bounds(keys, depth, prefixes)
    return ends - begins


def shard_values(keys: Words, depth: int, prefixes: Words, start: int, stop: int) -> Words:
    """Each shard's values at the points [start, stop). The `keys` are ascending."""
    return kernel.evaluate(keys, *shard_bounds(keys, depth, prefixes), start, stop)


def decode_shards(
    depth: int, prefixes: Words, ratios: Words, gaps: Indices
) -> tuple[Words, Words, Words]:
    """The keys only in A, those only in B, and the shards that were too full to decode."""
    roots, counts = kernel.decode(ratios, gaps)
    columns = np.arange(ratios.shape[1])
    in_a = columns < counts[:, :1]
    in_either = columns < counts.sum(axis=1, keepdims=True)
    strays = in_either & (prefixes_of(roots, depth) != prefixes[:, None])
    failed = (counts[:, 0] < 0) | strays.any(axis=1)
    in_either[failed] = False
    return roots[in_either & in_a], roots[in_either & ~in_a], prefixes[failed]
