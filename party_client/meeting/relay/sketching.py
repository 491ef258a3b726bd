"""What a party says about its set: an opening, and answers to the relay's questions."""

import numpy as np

from party_client.index.base import WHOLE, Index
from setrelay.algebra.keys import descendants
from setrelay.protocol import messages as m


def opening(index: Index, capacity: int | None, attempt: int) -> m.Opening:
    points, sizes = m.OPENING_POINTS, None
    if capacity is None:
        shards = descendants(WHOLE, m.OPENING_DEPTH)
        sizes = index.shard_sizes(m.OPENING_DEPTH, shards).astype("<u2").tobytes()
    else:
        points = capacity + 1
    size, values = index.shard_sizes(0, WHOLE), index.shard_values(0, WHOLE, 0, points)
    sketch = m.WireSketch(size=int(size[0]), values=values.ravel())
    return m.Opening(attempt=attempt, sketch=sketch, digest=index.digest, shard_sizes=sizes)


def answer(index: Index, question: m.Question) -> m.Answer:
    shards = (question.depth, question.prefixes)
    if not question.stop:
        return m.Answer(id=question.id, keys=index.shard_keys(*shards))
    return m.Answer(
        id=question.id,
        sizes=None if question.start else index.shard_sizes(*shards).astype(np.uint64),
        values=index.shard_values(*shards, question.start, question.stop).ravel(),
    )
