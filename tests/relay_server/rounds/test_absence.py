"""Parties that go or never come: timeouts, quorums, abandoned rounds and expiry."""

import pytest

from setrelay.errors import TimedOut
from setrelay.protocol.limits import Limits
from tests.support.network import Network
from tests.support.truth import check_clients, check_result, drifted

SETS = drifted(2, "abcd", 400, own=15, lost=15)
both_ways = pytest.mark.parametrize("capacity", [None, 150])


def some(names):
    return {name: SETS[name] for name in names}


def timeout_of(network, client):
    client.time_out()
    network.settle()
    assert isinstance(client.error, TimedOut)
    assert client.result is None
    return client.error.cause


def test_a_party_that_submitted_and_went_does_not_block_the_fold():
    network = Network()
    a = network.join("a", SETS["a"], 3)
    network.settle()
    network.cut(a)
    later = network.gather(some("bc"), 3)
    network.settle()
    members = network.machine.group.current.members
    assert all(members[name].answered and not members[name].pending for name in "bc")
    network.connect(a)
    network.settle()
    check_clients([a, *later])


@both_ways
def test_a_newcomer_takes_the_seat_of_a_party_that_went(capacity):
    network = Network()
    a = network.join("a", SETS["a"], 2, capacity=capacity)
    network.settle()
    network.cut(a)
    later = network.gather(some("bc"), capacity=capacity)
    network.settle()
    check_clients(later)


@both_ways
@pytest.mark.parametrize("stage", ["gathering", "fetching", "finished"])
@pytest.mark.parametrize("names", ["ab", "ba", "cd", "abc"])
def test_an_abandoned_round_neither_wedges_nor_taints_the_next(capacity, stage, names):
    network = Network()
    stale = {"a": {b"stale"}} if stage == "gathering" else {"a": {b"stale"}, "b": {b"old"}}
    gone = network.gather(stale, 2, capacity=capacity)
    network.reach(stage)
    for client in gone:
        network.cut(client)
    fresh = []
    for name in names:
        fresh.append(network.join(name, SETS[name], len(names), capacity=capacity))
        network.settle()
    check_clients(fresh)


def test_without_a_quorum_the_error_says_who_arrived_and_who_did_not():
    network = Network()
    a, b, c = network.gather(some("abc"), list("abcd"))
    network.settle()
    network.cut(c)
    network.settle()
    assert timeout_of(network, a) == (
        "in group 'g': timed out with 2 of 4 parties here: a, b arrived; "
        "c came and left; d did not come"
    )
    assert not b.over


@both_ways
@pytest.mark.parametrize(("parties", "absent"), [(list("abcd"), ["c", "d"]), (4, ["c"])])
def test_a_quorum_goes_on_and_names_the_absent(capacity, parties, absent):
    network = Network()
    a, b, c = network.gather(some("abc"), parties, quorum=2, capacity=capacity)
    network.settle()
    network.cut(c)
    network.settle()
    assert not a.over
    a.time_out()
    b.time_out()
    network.settle()
    check_clients([a, b])
    assert a.result.absent == b.result.absent == absent


def test_reruns_of_one_party_do_not_make_the_relay_forget_an_absent_one():
    network = Network()
    a, c = network.gather(some("ac"), 3, quorum=2)
    network.settle()
    network.cut(c)
    network.settle()
    network.wait(c.party.membership.timeout + 1)
    for number in range(5):
        network.cut(a)
        a = network.join("a", {b"%d" % number}, 3, quorum=2)
        network.settle()
    b = network.join("b", SETS["b"], 3, quorum=2)
    network.settle()
    b.time_out()
    network.settle()
    check_clients([a, b])
    assert b.result.absent == ["c"]


def test_too_few_for_the_quorum_is_a_timeout():
    network = Network()
    a = network.join("a", SETS["a"], 3, quorum=2)
    network.settle()
    assert "1 of 3 parties" in timeout_of(network, a)


def test_a_quorum_goes_on_without_a_party_that_hangs():
    network = Network()
    a, b, c = network.gather(some("abc"), quorum=2)
    network.deliver(c)
    network.settle(frozen=[c])
    for _ in range(2):
        if not a.over:
            a.time_out()
            network.settle(frozen=[c])
    check_clients([a, b])
    assert a.result.absent == ["c"]
    network.settle()
    assert "the quorum went on without this party" in c.error.cause


def owner_gone(**terms):
    network = Network()
    owner, *others = network.gather({"owner": {b"x", b"rare"}, "b": {b"x"}, "c": {b"x"}}, **terms)
    network.reach("fetching")
    network.cut(owner)
    network.settle()
    assert [(c.over, c.party.status.awaited) for c in others] == [(False, ["owner"])] * 2
    return network, owner, others


@both_ways
def test_the_only_owner_leaves_and_the_others_name_it(capacity):
    network, _, (b, c) = owner_gone(capacity=capacity)
    assert timeout_of(network, b) == "in group 'g': timed out waiting for items from owner"
    assert "owner" in timeout_of(network, c)


@both_ways
def test_the_only_owner_returns_and_finishes_the_round(capacity):
    network, owner, others = owner_gone(capacity=capacity)
    network.wait(30)
    rerun = network.join("owner", owner.items, 3, capacity=capacity)
    network.settle()
    check_clients([rerun, *others])


def test_a_quorum_finishes_without_the_only_owners_items():
    network, _, others = owner_gone(quorum=2)
    others[0].time_out()
    network.settle()
    check_clients(others)
    assert others[0].result.absent == ["owner"]


def test_another_holder_supplies_what_the_owner_did_not():
    network = Network()
    sets = {"a": {b"x"}, "b": {b"x"}, "c": set()}
    a, *others = network.gather(sets)
    network.reach("fetching")
    network.cut(a)
    network.settle()
    for client in others:
        check_result(client.result, sets)


@pytest.mark.parametrize("expired", [False, True])
def test_a_finished_round_and_its_items_wait_until_the_retention_ends(expired):
    network = Network(limits=Limits(retention=100))
    a, b = network.gather({"a": {b"a"}, "b": {b"precious"}})
    network.reach("finished")
    network.cut(a)
    network.settle()
    network.wait(101 if expired else 99)
    network.trim()
    assert any(b"precious" in entry for entry in network.log) != expired
    rerun = network.join("a", a.items, 2)
    network.settle()
    if expired:
        assert (rerun.over, rerun.party.welcome.round) == (False, 2)
    else:
        check_clients([rerun, b])


@pytest.mark.slow
def test_the_log_stays_bounded_over_thousands_of_rounds():
    network, longest = Network(limits=Limits(retention=10)), 0
    for number in range(1, 2001):
        [client] = network.clients = [network.join(f"p{number}", {b"%d" % number}, 1, capacity=0)]
        if number % 7:
            network.settle()
            check_clients([client])
            assert client.result.round == number
        else:
            network.reach("finished")
        network.cut(client)
        network.wait(1)
        network.trim()
        if number % 100 == 0:
            network.restart()
        longest = max(longest, len(network.log))
    # No round has more than five entries, and none is held past the retention.
    assert longest <= 5 * 12
    network.wait(11)
    network.trim()
    assert len(network.log) == 1
