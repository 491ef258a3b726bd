"""The networks that gossip is measured on."""

import math
from collections.abc import Callable
from typing import TypeAlias

import networkx as nx
import numpy as np

Graph: TypeAlias = "nx.Graph[int]"


def _regular(nodes: int, seed: int) -> Graph:
    graph: Graph = nx.random_regular_graph(4, nodes, seed)
    return graph if nx.is_connected(graph) else _regular(nodes, seed + 1000)


def _grid(nodes: int, _seed: int) -> Graph:
    side = math.isqrt(nodes)
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, nodes // side))


FAMILIES: dict[str, Callable[[int, int], Graph]] = {
    "complete": lambda nodes, _: nx.complete_graph(nodes),
    "4-regular": _regular,
    "grid": _grid,
    "ring": lambda nodes, _: nx.cycle_graph(nodes),
    "barbell": lambda nodes, _: nx.barbell_graph(nodes // 2, 0),
}


def conductance(graph: Graph) -> float:
    """The best cut along the second eigenvector. It is an upper bound, and exact for most here."""
    adjacency = nx.to_numpy_array(graph)
    degrees = adjacency.sum(axis=1)
    scale = degrees**-0.5
    vector = np.linalg.eigh(scale[:, None] * adjacency * scale)[1][:, -2] * scale
    order = vector.argsort()
    inside = np.tril(adjacency[np.ix_(order, order)]).sum(axis=1).cumsum()[:-1]
    volume = degrees[order].cumsum()[:-1]
    return float(((volume - 2 * inside) / np.minimum(volume, degrees.sum() - volume)).min())
