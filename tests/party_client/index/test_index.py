"""Normalised and excluded items, through a relay and by gossip."""

import random

import pytest

from benchmarks.rigs.mesh import Mesh
from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.gossip.node import Node
from party_client.meeting.gossip.view import Role
from party_client.sources.rows.normalize import Normalizer
from setrelay.protocol.limits import Limits
from tests.support.gossip import membership, run
from tests.support.network import Network

LARGE = random.Random(0).randbytes(100_000)


def by_relay(parties, settings, **terms):
    network = Network()
    clients = [
        network.join(name, items, len(parties), settings=settings, **more, **terms)
        for name, (items, more) in parties.items()
    ]
    network.settle()
    return [client.result for client in clients]


def by_gossip(parties, settings, **terms):
    """In a line, with a forwarder at the end."""
    mesh = Mesh(0)
    for number, (name, (items, more)) in enumerate(parties.items()):
        own = membership(name, len(parties), **terms).with_settings(settings)
        held = LocalIndex(
            batches_of(items), own.salt, more.get("form"), batches_of(more.get("exclude", ()))
        )
        role = Role(own, 0, held)
        mesh.nodes[number] = Node(role, Limits(), random.Random(number))
    mesh.start(len(parties), membership("-", len(parties)), None)
    for number in range(len(parties)):
        mesh.join(number, number + 1)
    run(mesh)
    return [mesh.nodes[number].result() for number in range(len(parties))]


every_way = pytest.mark.parametrize("terms", [{}, {"capacity": 9}, {"secret": b"s"}])
both_routes = pytest.mark.parametrize("route", [by_relay, by_gossip])


def got(result):
    return [entry.item for entry in result.missing]


@both_routes
@every_way
def test_items_compare_normalised_and_arrive_as_spelled(route, terms):
    more = {"form": Normalizer.parse("trim,casefold,nfc", of_rows=False)}
    parties = {"a": (["Ö ", "Only A", "ONLY A"], more), "b": (["o\u0308", " Straße"], more)}
    a, b = route(parties, {"--normalize": "all"}, **terms)
    assert got(a) == [" Straße".encode()]
    assert got(b) in ([b"Only A"], [b"ONLY A"])
    assert (a.union, a.intersection, a.duplicates) == (3, 1, 1)


@both_routes
@every_way
def test_an_excluded_item_is_not_fetched_and_still_reaches_others(route, terms):
    picky = {"exclude": [LARGE, b"held by no one"]}
    a, b, c = route({"a": ([LARGE, b"y"], {}), "b": ([], picky), "c": ([], {})}, {}, **terms)
    assert (got(a), got(b), got(c)) == ([], [b"y"], sorted([LARGE, b"y"]))
    assert (b.excluded, b.union) == (1, 2)
    assert b.bytes.received < len(LARGE) < c.bytes.received


@both_routes
def test_excluding_among_equal_sets(route):
    results = route({"a": ([b"y"], {"exclude": [b"x", b"y"]}), "b": ([b"y"], {})}, {})
    assert [(result.difference, result.excluded) for result in results] == [(0, 0)] * 2
