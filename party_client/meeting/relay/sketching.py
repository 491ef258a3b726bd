"""What a party says about its ascending keys: an opening, and answers to the relay's questions.

Values come from the `kept` sketch of the keys, if there is one and it has them.
"""

import numpy as np

from setrelay.algebra.keys import Words, descendants, shard_bounds
from setrelay.algebra.shards import Shards, shard_sizes, shard_values
from setrelay.protocol import messages as m

_WHOLE: Words = np.zeros(1, np.uint64)


def opening(
    keys: Words, digest: bytes, capacity: int | None, attempt: int, kept: Shards | None = None
) -> m.Opening:
    points, sizes = m.OPENING_POINTS, None
    if capacity is None:
        shards = descendants(_WHOLE, m.OPENING_DEPTH)
        sizes = shard_sizes(keys, m.OPENING_DEPTH, shards).astype("<u2").tobytes()
    else:
        points = capacity + 1
    return m.Opening(
        attempt=attempt,
        sketch=m.WireSketch(size=len(keys), values=_values(keys, kept, 0, _WHOLE, 0, points)),
        digest=digest,
        shard_sizes=sizes,
    )


def answer(keys: Words, question: m.Question, kept: Shards | None = None) -> m.Answer:
    shards = (keys, question.depth, question.prefixes)
    if not question.stop:
        listed = [keys[begin:end] for begin, end in zip(*shard_bounds(*shards), strict=True)]
        return m.Answer(id=question.id, keys=np.concatenate(listed))
    return m.Answer(
        id=question.id,
        sizes=None if question.start else shard_sizes(*shards).astype(np.uint64),
        values=_values(
            keys, kept, question.depth, question.prefixes, question.start, question.stop
        ),
    )


def _values(
    keys: Words, kept: Shards | None, depth: int, prefixes: Words, start: int, stop: int
) -> Words:
    if kept and kept.covers(depth, stop):
        return kept.joined(depth, prefixes, start, stop).ravel()
    return shard_values(keys, depth, prefixes, start, stop).ravel()
