"""Gossip of two-party reconciliations: a model that counts only field values and keys."""

import random
from collections.abc import Sequence

from benchmarks.graphs import Graph


def bytes_per_node(graph: Graph, sets: Sequence[set[bytes]], seed: int) -> tuple[float, float]:
    """With sketches of the group's difference, and with sketches of each pair's own.

    Each round every node reconciles with one neighbour. It stops, for free, once all are equal.
    """
    dice, union = random.Random(seed), set.union(*sets)
    difference = len(union - set.intersection(*sets))
    fixed = exact = 0
    while any(held != union for held in sets):
        after = [set(held) for held in sets]
        for node in graph:
            other = dice.choice(list(graph[node]))
            apart, answer = len(sets[node] ^ sets[other]), len(sets[other] - sets[node])
            fixed += 8 * (difference + 1 + answer)
            exact += 8 * (apart + 1 + answer)
            after[node] |= sets[other]
            after[other] |= sets[node]
        sets = after
    return fixed / len(sets), exact / len(sets)
