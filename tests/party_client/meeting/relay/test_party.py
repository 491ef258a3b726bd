"""Whole rounds in memory, against plain sets."""

import hashlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from party_client.index.base import WHOLE
from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from setrelay.algebra.keys import first_salt, prefixes_of
from setrelay.errors import CapacityExceeded
from tests.support.inputs import X, Y
from tests.support.network import Network, run_round
from tests.support.truth import check_clients, drifted, numbered

both_ways = pytest.mark.parametrize("capacity", [None, 64])


@both_ways
def test_on_every_kernel(kernel_path, capacity):
    check_clients(run_round(drifted(1, "abc", 200, own=9, lost=9), capacity=capacity))


@both_ways
@given(sets=st.lists(st.sets(st.integers(0, 60)), min_size=1, max_size=10))
def test_any_small_sets(capacity, sets):
    named = {f"p{i}": {b"%d" % number for number in held} for i, held in enumerate(sets)}
    check_clients(run_round(named, capacity=capacity))


@both_ways
@pytest.mark.parametrize(
    "sets", [[[], [b"a"], [b"a", b"b"]], [[], [], []], [[b"a", b"b"]], [[b""], [b"\n", b"\0"]]]
)
def test_edge_sets(capacity, sets):
    check_clients(run_round(dict(zip("abc", sets, strict=False)), capacity=capacity))


@pytest.mark.parametrize("d", [0, 1, 16, 17, 100, 5000])
@pytest.mark.parametrize("one_sided", [False, True])
def test_no_bound_is_needed(d, one_sided):
    base, theirs = numbered("base", 20_000), 0 if one_sided else d // 2
    clients = run_round({"a": base | numbered("a", d - theirs), "b": base | numbered("b", theirs)})
    check_clients(clients)
    for client in clients:
        assert client.result.round_trips <= (1 if d <= 16 else 5)


def test_disjoint_sets_are_listed_rather_than_sketched():
    clients = run_round({"a": numbered("a", 3000), "b": numbered("b", 3000)})
    check_clients(clients)
    assert clients[0].result.round_trips == 2
    assert clients[0].result.bytes.sketch_sent < 8.5 * 3000


def test_a_difference_that_the_shard_sizes_hide():
    """All of it lies in one of the 256 shards, half on each side, so the estimate is zero."""
    index = LocalIndex(batches_of(numbered("x", 200_000)), first_salt("g"))
    crowd = list(
        index.items(index.shard_keys(0, WHOLE)[prefixes_of(index.shard_keys(0, WHOLE), 8) == 7])
    )[:700]
    base = numbered("base", 30_000)
    check_clients(run_round({"a": base | set(crowd[:350]), "b": base | set(crowd[350:])}))


@pytest.mark.slow
def test_an_upload_follows_the_partys_own_drift():
    clients = run_round(drifted(2, [f"p{i}" for i in range(16)], 20_000, own=100, lost=100))
    check_clients(clients)
    assert sum(client.result.bytes.sketch_sent for client in clients) / 16 < 6000


@both_ways
def test_long_and_binary_items_arrive_intact(capacity):
    ids = {(2**95 + number).to_bytes(12) for number in range(20)}
    digests = {hashlib.sha256(bytes([number])).digest() for number in range(20)}
    sets = {"a": ids, "b": digests, "c": {b"x" * 1_000_000, b"y" * 2_000_000}}
    check_clients(run_round(sets, capacity=capacity))


@both_ways
def test_a_duplicate_is_counted_and_makes_no_difference(capacity):
    a, b = run_round({"a": [b"x", b"x"], "b": [b"x"]}, capacity=capacity)
    check_clients([a, b])
    assert (a.result.difference, a.result.duplicates, b.result.duplicates) == (0, 1, 0)


@both_ways
@pytest.mark.parametrize(
    "sets", [[[X], [Y]], [[X, Y], []], [[X, Y], [X]], [[X], [Y], []], [[X, Y, X], [b"z"]]]
)
def test_two_items_on_one_key_both_arrive(capacity, sets):
    assert len(LocalIndex(batches_of([X, Y]), first_salt("collide")).shard_keys(0, WHOLE)) == 1
    clients = run_round(dict(zip("abc", sets, strict=False)), "collide", capacity=capacity)
    check_clients(clients)
    assert clients[0].result.round_trips == 2


def test_a_collision_that_all_share_needs_no_retry():
    clients = run_round({"a": [X, Y], "b": [X, Y, b"z"]}, "collide")
    check_clients(clients)
    assert clients[0].result.round_trips == 1


def test_the_papers_protocol_is_one_sketch_up():
    sets = drifted(3, "abcd", 500, own=10, lost=10)
    d = len(set.union(*sets.values()) - set.intersection(*sets.values()))
    clients = run_round(sets, capacity=d)
    check_clients(clients)
    for client in clients:
        assert client.result.round_trips == 1
        assert client.result.bytes.sketch_sent < 8 * (d + 1) + 250
    assert all(isinstance(c.error, CapacityExceeded) for c in run_round(sets, capacity=d - 1))


def test_a_late_party_also_hears_that_the_capacity_is_too_small():
    network = Network()
    clients = []
    for name in "abc":
        clients.append(network.join(name, numbered(name, 5), 3, capacity=2))
        network.settle()
    assert all(isinstance(client.error, CapacityExceeded) for client in clients)


def test_sketches_are_folded_as_they_arrive_and_owners_follow_arrival():
    sets, network = drifted(4, "cab", 3000, own=50, lost=50), Network()
    early = [network.join(name, sets[name], 3) for name in "ca"]
    network.settle()
    members = network.machine.group.current.members
    assert members["a"].answered
    assert not members["a"].pending
    asked = len(members["a"].answered)
    late = network.join("b", sets["b"], 3)
    network.settle(until=lambda: network.machine.group.current.broadcast)
    assert len(network.machine.group.current.members["a"].answered) == asked
    network.settle()
    check_clients([*early, late])
    assert late.result.parties == ["c", "a", "b"]


def test_a_group_runs_round_after_round():
    network = Network()
    for number in (1, 2, 3):
        sets = drifted(number, "abc"[:number], 100, own=number, lost=2)
        clients = [network.join(name, items, number) for name, items in sets.items()]
        network.settle()
        check_clients(clients)
        assert {client.result.round for client in clients} == {number}
        assert not network.machine.group.rounds
