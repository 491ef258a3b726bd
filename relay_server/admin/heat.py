"""How many items each party of a round lacked from each other party."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from relay_server.state.round import Round
from setrelay.algebra.holdings import row_width

MAX_PARTIES = 24
# Rows are in the order of their hashes, so the first of them are a fair sample.
MAX_BYTES = 1 << 20


@dataclass(frozen=True)
class Heat:
    """A heat map: `parties[i]` lacked `totals[i]` items, of which party j held `counts[i, j]`."""

    parties: list[str]
    counts: NDArray[np.uint32]
    totals: NDArray[np.uint32]
    exact: bool


def heat_of(round_: Round) -> Heat:
    """The map of a resolved round, for the parties that lacked most, at a bounded cost."""
    assert round_.broadcast
    names, difference = round_.broadcast.parties, round_.broadcast.difference
    width = row_width(len(names))
    sample = np.zeros((0, width), np.uint8)
    for rows in round_.rows:
        if sample.size >= MAX_BYTES:
            break
        sample = np.concatenate([sample, rows.bits(width)])[: -(-MAX_BYTES // width)]

    flags = np.unpackbits(sample.T, axis=0, count=len(names), bitorder="little")
    held = np.packbits(flags, axis=1)
    scale, common = difference / max(len(sample), 1), round_.broadcast.common or 0
    is_empty = np.isin(names, round_.broadcast.empty or [])
    lacked = len(sample) - np.bitwise_count(held).sum(axis=1, dtype=np.int64)
    totals = lacked * scale + common * is_empty
    worst = np.argsort(-totals, kind="stable")[:MAX_PARTIES].tolist()
    shown = sorted(worst, key=names.__getitem__)
    held, is_empty = held[shown], is_empty[shown]
    counts = np.array([np.bitwise_count(held & ~own).sum(axis=1) for own in held]) * scale
    counts += common * np.outer(is_empty, ~is_empty)
    return Heat(
        parties=[names[index] for index in shown],
        counts=np.rint(counts).astype(np.uint32),
        totals=np.rint(totals[shown]).astype(np.uint32),
        exact=len(sample) == difference,
    )
