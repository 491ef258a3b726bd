"""Rounds and bytes until every node's summary names all parties."""

import math
import random
from dataclasses import dataclass
from statistics import mean

from benchmarks.baselines import pairwise
from benchmarks.bench import Bench, check
from benchmarks.findings import Findings, Plot, at_most, number, size, table
from benchmarks.graphs import FAMILIES, Graph, conductance
from benchmarks.rigs.mesh import Mesh
from party_client.index.base import WHOLE
from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.membership import make_membership
from setrelay.algebra.keys import KEY_LIMIT, first_salt

PAGE = "load.md"
COMMON = {b"common-%d" % number for number in range(100)}


@dataclass(frozen=True)
class Case:
    family: str
    sizes: tuple[int, ...]
    note: str = ""
    loss: float = 0
    forwarders: bool = False
    bounded: bool = True

    def __str__(self) -> str:
        return f"{self.family}, {self.note}" if self.note else self.family


CASES = [
    Case("4-regular", (16, 64, 256, 1000)),
    Case("4-regular", (16, 64, 256), "half forwarders", forwarders=True),
    Case("4-regular", (16, 64, 256), "20% lost", loss=0.2),
    Case("4-regular", (16, 64, 256), "no capacity", bounded=False),
    Case("complete", (16, 64, 256)),
    Case("grid", (16, 64, 256)),
    Case("ring", (16, 32, 64)),
    Case("barbell", (16, 32, 64)),
]


def measure(bench: Bench) -> Findings:
    most = max(16, bench.sizes.n // 1000)
    rows, lines = [], {str(case): dict[int, float]() for case in CASES}
    for case in CASES:
        for nodes in (nodes for nodes in case.sizes if nodes <= most):
            seeds = range(bench.sizes.repeats if nodes <= 64 else 1)
            graphs = [FAMILIES[case.family](nodes, seed) for seed in seeds]
            rounds = mean(_converge(case, graphs[seed], 32, seed)[0] for seed in seeds)
            bound = round(math.log2(nodes) / mean(map(conductance, graphs)))
            lines[str(case)][bound] = rounds
            rows.append([str(case), f"{nodes:,}", f"{bound:,}", number(rounds)])
    largest, rounds = min(most, 1000), lines["4-regular"][max(lines["4-regular"])]
    what = f"gossip rounds on a random 4-regular graph of {largest:,} nodes"
    return Findings(
        blocks=[
            table(["graph", "nodes", "log2 N / conductance", "rounds"], rows),
            _bytes(min(most, 36), 8 * min(most, 36)),
        ],
        targets=[at_most(what, rounds, 3 * math.log2(largest), number)],
        plots=[
            Plot("gossip-rounds", "Rounds to converge", "log2 N / conductance", "rounds", lines)
        ],
    )


def _bytes(nodes: int, difference: int) -> str:
    rows = []
    for family, build in FAMILIES.items():
        graph = build(nodes, 0)
        ours = [
            _converge(Case(family, (), bounded=b), graph, difference, 0)[1] for b in (True, False)
        ]
        theirs = pairwise.bytes_per_node(graph, _sets(nodes, difference, 0), 0)
        rows.append([family, *map(size, (*ours, *theirs))])
    head = ["`--capacity d`", "no capacity", "pairwise, told d", "pairwise, told each pair's"]
    return table([f"bytes a node sends, N = {nodes}, d = {difference}", *head], rows)


def _sets(parties: int, difference: int, seed: int) -> list[set[bytes]]:
    dice, sets = random.Random(seed), [set(COMMON) for _ in range(parties)]
    for item in range(difference):
        dice.choice(sets).add(b"own-%d" % item)
    return sets


def _converge(case: Case, graph: Graph, difference: int, seed: int) -> tuple[int, float]:
    """The rounds, and the mean bytes that a node sent for summaries."""
    parties = len(graph) // 2 if case.forwarders else len(graph)
    mesh, sets = Mesh(seed, case.loss), _sets(parties, difference, seed)
    for node in graph:
        membership = make_membership(
            group="bench",
            name=f"{node:04}",
            parties=parties,
            capacity=difference if case.bounded else None,
            quorum=None,
            timeout=1,
        )
        mesh.start(node, membership, sets[node] if node < parties else None)
    for a, b in graph.edges:
        mesh.join(a, b)
    nodes, rounds = mesh.nodes.values(), 0
    while not all(node.ending for node in nodes):
        mesh.round()
        rounds += 1

    owned = {
        key + KEY_LIMIT * label
        for label, held in enumerate(sets, 1)
        for key in LocalIndex(batches_of(held - COMMON), first_salt("bench"))
        .shard_keys(0, WHOLE)
        .tolist()
    }
    rumours = [node.view.rumour for node in nodes]
    check(all(r and set(r.named.owned.tolist()) == owned for r in rumours), "gossip")
    return rounds, mean(node.traffic.sketch_sent for node in nodes)
