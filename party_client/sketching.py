"""What a party says about its ascending keys: an opening, and answers to the relay's questions."""

import numpy as np

from shared.keys import Words, descendants, shard_bounds
from shared.messages import OPENING_DEPTH, OPENING_POINTS, Answer, Opening, Question, WireSketch
from shared.shards import shard_sizes, shard_values
from shared.sketch import evaluate


def opening(keys: Words, digest: int, capacity: int | None, attempt: int) -> Opening:
    points, sizes = OPENING_POINTS, None
    if capacity is None:
        shards = descendants(np.zeros(1, np.uint64), OPENING_DEPTH)
        sizes = shard_sizes(keys, OPENING_DEPTH, shards).astype("<u2").tobytes()
    else:
        points = capacity + 1
    return Opening(
        attempt=attempt,
        sketch=WireSketch(size=len(keys), values=evaluate(keys, points)),
        digest=digest.to_bytes(16, "little"),
        shard_sizes=sizes,
    )


def answer(keys: Words, question: Question) -> Answer:
    shards = (keys, question.depth, question.prefixes)
    if not question.stop:
        listed = [keys[begin:end] for begin, end in zip(*shard_bounds(*shards), strict=True)]
        return Answer(id=question.id, keys=np.concatenate(listed))
    return Answer(
        id=question.id,
        sizes=None if question.start else shard_sizes(*shards).astype(np.uint64),
        values=shard_values(*shards, question.start, question.stop).ravel(),
    )
