"""What to ask next. This is policy: it can change without any change to the protocol."""

import math
from dataclasses import dataclass, replace

import numpy as np

from setrelay.algebra.keys import MAX_DEPTH, Indices, Words, descendants
from setrelay.protocol.messages import MAX_ANSWER, OPENING_POINTS

# A failed shard gets this many standard deviations more points in each wave, and then double.
_STEPS = (0.9, 1.5, 6.0)
_SPLIT_ABOVE = 256
_VALUES_PER_DIFFERENCE = 1.15


@dataclass(frozen=True)
class Probe:
    """A request for the shards' values at points [0, stop) or, if `stop` is 0, their keys."""

    depth: int
    prefixes: Words
    stop: int
    load: float = 0  # the differences, or else the keys, expected in a shard
    wave: int = 0


OPENING = Probe(0, np.zeros(1, np.uint64), OPENING_POINTS)


def first_probe(difference: int, sizes: Indices) -> Probe:
    """What to ask when the opening did not decode. `sizes` are those of the two sets."""
    difference = max(difference, OPENING_POINTS)
    if 2 * _VALUES_PER_DIFFERENCE * difference >= sizes.sum():
        return _listing(OPENING, sizes)
    # Fuller shards waste fewer values, and emptier ones decode faster.
    fullest = 96 if difference < 4000 else 48
    depth = max(0, math.ceil(math.log2(difference / fullest)))
    load = difference / (1 << depth)
    return Probe(depth, descendants(OPENING.prefixes, depth), round(load) + 1, load)


def next_probe(probe: Probe, failed: Words, sizes: Indices) -> Probe:
    """What to ask of the shards that `failed`. `sizes` has their sizes on both sides."""
    if probe.wave < len(_STEPS):
        stop = probe.stop + math.ceil(_STEPS[probe.wave] * math.sqrt(probe.load))
    else:
        stop = 2 * probe.stop
    again = replace(probe, prefixes=failed, stop=stop, wave=probe.wave + 1)
    if 2 * stop * len(failed) >= sizes.sum() or probe.depth + 2 > MAX_DEPTH:
        return _listing(again, sizes)
    if stop > _SPLIT_ABOVE:
        return Probe(probe.depth + 2, descendants(failed, 2), stop // 4, probe.load, again.wave)
    return again


def _listing(probe: Probe, sizes: Indices) -> Probe:
    """Ask for the keys, in shards small enough for one answer."""
    largest = max(int(sizes.max()), 1)
    levels = min(max(0, math.ceil(math.log2(largest / MAX_ANSWER))), MAX_DEPTH - probe.depth)
    return Probe(probe.depth + levels, descendants(probe.prefixes, levels), 0, largest / 2**levels)
