"""Features are in force only if all parties support them and one has something to add."""

import asyncio
import random
import threading
from dataclasses import replace

import pytest

from party_client.meeting.local import LocalRelay
from party_client.meeting.relay.remote import RemoteRelay
from party_client.result.differences import Differences
from relay_server import run_relay
from relay_server.state import events as ev
from setrelay.errors import ProtocolError, Refused
from setrelay.protocol import codec
from setrelay.protocol import messages as m
from setrelay.transport.endpoint import Endpoint
from tests.support.network import Network
from tests.support.offers import check_extended, meet, membership_of, new_offer, rewrite
from tests.support.truth import drifted, numbered

SETS = drifted(1, "abc", 60, own=2, lost=1)
NOTHING = {"copies": set(), "tables": set()}
EXTRAS = {
    "a": {"copies": numbered("copy", 30), "tables": set()},
    "b": {"copies": numbered("copy", 2), "tables": set()},
    "c": NOTHING,
}
BOTH = {"copies", "tables"}


def join(network, name, parties=3, extras=EXTRAS, sets=SETS, **terms):
    return network.join(name, sets[name], parties, extras=extras.get(name, {}), **terms)


def gathered(names="abc", group="g", **terms):
    network = Network(group)
    return network, [join(network, name, len(names), **terms) for name in names]


def reopenings(network):
    return [e.features for e in map(ev.from_entry, network.log) if isinstance(e, ev.Reopened)]


def until_reopened(network):
    network.settle(until=lambda: reopenings(network))
    assert reopenings(network) == [["copies"]]


@pytest.mark.parametrize("terms", [{}, {"capacity": 50}, {"secret": "s"}, {"chunks": False}])
def test_only_a_feature_that_adds_something_is_turned_on(terms):
    network, clients = gathered(**terms)
    network.settle()
    check_extended(clients, {"copies"}, BOTH)
    assert reopenings(network) == [["copies"]]
    assert {client.result._outcome.salt for client in clients} == {clients[0].offer.index.salt}


def test_with_nothing_to_add_they_cost_no_round_trip_and_few_bytes():
    results = []
    for extras in ({}, dict.fromkeys("ab", NOTHING)):
        network, clients = gathered("ab", extras=extras, sets=dict.fromkeys("ab", SETS["a"]))
        network.settle()
        check_extended(clients, set(), BOTH if extras else set())
        assert {entry[0] for entry in network.log} == {1}
        results.append(clients[0].result)
    plain, new = results
    assert new.round_trips == plain.round_trips == 1
    assert new.bytes.sent + new.bytes.received - plain.bytes.sent - plain.bytes.received < 60


@pytest.mark.parametrize("supported", [set(), {"tables"}])
def test_one_party_without_a_feature_keeps_it_off(supported):
    network, clients = gathered(extras=EXTRAS | {"c": dict.fromkeys(supported, ())})
    network.settle()
    check_extended(clients, set(), supported)
    assert not reopenings(network)


def test_a_quorum_that_drops_an_older_party_turns_them_on():
    network, (a, b, c) = gathered(extras=EXTRAS | {"c": {}}, quorum=2)
    network.reach("fetching")
    network.settle(frozen=[c])
    a.time_out()
    network.settle(frozen=[c])
    check_extended([a, b], {"copies"}, BOTH)


@pytest.mark.parametrize("terms", [{}, {"capacity": 50}])
def test_an_older_party_that_takes_a_free_place_turns_them_off(terms):
    network, (a, b, c) = gathered(**terms)
    until_reopened(network)
    for client in (b, c):
        client.say(m.Leave())
    network.settle()
    old = network.join("d", SETS["c"], 3, **terms)
    heard = []
    rewrite(old, heard.append)
    network.settle()
    b = join(network, "b", **terms)
    network.settle()
    check_extended([a, b, old], set(), set())
    assert "resalt" not in {message.type for message in heard}


def test_they_go_off_when_the_only_party_with_something_to_add_is_dropped():
    network, (a, b, c) = gathered(extras=EXTRAS | {"b": NOTHING}, quorum=2)
    until_reopened(network)
    network.cut(a)
    network.settle()
    b.time_out()
    network.settle()
    check_extended([b, c], set(), BOTH)


@pytest.mark.parametrize("stage", ["comparing", "fetching", "finished"])
def test_a_rerun_with_the_same_offer_keeps_its_place(stage):
    network, (a, b, c) = gathered(secret="s", now=0, note=b"note")
    until_reopened(network)
    network.reach(stage)
    network.cut(a)
    network.turn()
    again = join(network, "a", secret="s", now=5, note=b"note")
    network.settle()
    check_extended([again, b, c], {"copies"}, BOTH)
    assert (again.result.parties, again.result.replayed) == (list("abc"), stage == "finished")
    assert again.result._outcome.notes == dict.fromkeys("abc", b"note")


@pytest.mark.parametrize("other", [{}, {"copies": {b"other"}, "tables": set()}])
@pytest.mark.parametrize("stage", ["fetching", "finished"])
def test_a_rerun_with_other_features_never_gets_the_old_result(other, stage):
    network, (a, b, c) = gathered()
    network.reach(stage)
    network.cut(a)
    network.turn()
    again = join(network, "a", extras={"a": other})
    network.settle()
    if stage == "finished":
        assert (again.result, again.party.welcome.round) == (None, 2)
    else:
        check_extended([again, b, c], {"copies"} & other.keys(), set(other))


def test_an_upgraded_party_gets_the_result_that_its_older_run_left():
    network, (a, b, c) = gathered(extras=EXTRAS | {"a": {}})
    network.reach("finished")
    network.cut(a)
    network.turn()
    again = join(network, "a", note=b"new")
    network.settle()
    check_extended([again, b, c], set(), set())


def test_a_party_that_returns_through_an_older_relay_keeps_them_off():
    network = Network()
    a = join(network, "a", 2)
    network.settle()
    # An older relay on the same store passes on no features, and could not read their entry.
    a.tamper = lambda frame: frame.replace(b"\xa8features", b"\xa8unknowns")
    network.connect(a)
    b = join(network, "b", 2)
    network.settle()
    check_extended([a, b], set(), set())


@pytest.mark.parametrize("order", ["abc", "cba", "bca"])
@pytest.mark.parametrize("held", [set(), {b"x", b"y"}])
def test_empty_parties_that_a_feature_fills_or_leaves_empty(order, held):
    network, clients = gathered(order, sets={"a": set(), "b": held, "c": set()})
    until_reopened(network)
    network.settle(frozen=[client for client in clients if client.name != "c"])
    network.settle()
    check_extended(clients, {"copies"}, BOTH)


def test_a_collision_among_the_added_items_takes_a_new_salt_and_keeps_the_features():
    extras = {"a": {"copies": {b"0ec96550"}}, "b": {"copies": {b"10e66b9c"}}}
    network, clients = gathered("ab", "collide", extras=extras)
    network.reach("finished")
    assert network.machine.group.rounds[1].attempt == 1
    network.settle()
    check_extended(clients, {"copies"}, {"copies"})


@pytest.mark.parametrize("seed", range(30))
def test_restarts_cuts_and_replacements_at_any_moment(seed):
    dice = random.Random(seed)
    terms = dice.choice([{}, {"capacity": 50}])
    network, clients = gathered(**terms)
    network.reach("comparing")
    for _ in range(dice.randrange(2, 25)):
        if any(round_.finished for round_ in network.machine.group.rounds.values()):
            break
        place, fault = dice.randrange(3), dice.random()
        if fault < 0.1:
            network.restart()
        elif fault < 0.4:
            network.cut(clients[place])
            network.turn()
        if 0.25 < fault < 0.4 and not network.machine.group.rounds[1].finished:
            name = clients[place].name
            extras = {name: dice.choice([{}, NOTHING, EXTRAS["a"], {"copies": set()}])}
            clients[place] = join(network, name, extras=extras, **terms)
            network.deliver(clients[place])  # before the round can finish with its earlier run
        for client in clients:
            client.link or network.connect(client)
        for client in dice.sample(clients, 2):
            while client.down:
                client.receive()
            while client.up:
                network.deliver(client)
        network.turn()
    network.settle()
    offered = [client.offer.features for client in clients]
    supported = set.intersection(*map(set, offered))
    needed = {name for name in supported if any(any(each[name]) for each in offered)}
    check_extended(clients, needed, supported)


@pytest.mark.parametrize(
    ("kind", "lie"),
    [
        (m.Broadcast, {"features": None}),
        (m.Broadcast, {"features": ["copies", "tables"]}),
        (m.Broadcast, {"supported": None}),
        (m.Broadcast, {"supported": ["copies", "unknown"]}),
        (m.Resalt, {"features": ["unknown"]}),
    ],
)
def test_a_party_refuses_features_that_it_did_not_open_with(kind, lie):
    network, (a, _, _) = gathered()
    rewrite(a, lambda said: said.model_copy(update=lie) if isinstance(said, kind) else None)
    network.settle()
    assert isinstance(a.error, ProtocolError) and "feature" in a.error.cause


def test_a_party_refuses_to_hear_that_its_additions_were_supported_and_left_out():
    network, (a, _, _) = gathered(extras=EXTRAS | {"c": {}})
    lie = {"supported": ["copies"]}
    rewrite(a, lambda said: said.model_copy(update=lie) if said.type == "result" else None)
    network.settle()
    assert "wrong features" in a.error.cause


def test_proofs_cover_the_extended_set_and_the_features():
    network, (a, _, _) = gathered(secret="s", now=0)
    network.settle()
    index, prover = a.offer.index_with(frozenset({"copies"})), a.party.membership.prover()
    prover.check(Differences(a.result, index), "abc", began=0)
    # c's set is the same either way, so only the features' names can tell.
    without = replace(a.result, _outcome=replace(a.result._outcome, features=frozenset()))
    with pytest.raises(Refused, match="misstates what c holds"):
        prover.check(Differences(without, index), "c", began=0)


def test_a_secret_masks_the_digests():
    _, (a, _, _) = gathered(secret="s")
    sent = codec.decode(m.FROM_PARTY, a.up[0]).features
    assert (len(sent["copies"]), sent["tables"]) == (16, b"")
    assert sent["copies"] != a.offer.features["copies"]


@pytest.mark.parametrize(
    "features", [{"x": b"short"}, {"x" * 33: b""}, {"x\n": b""}, {f"f{n}": b"" for n in range(17)}]
)
def test_the_relay_refuses_features_beyond_their_limits(features):
    network, (a,) = gathered("a")
    a.up[0] = codec.encode(
        codec.decode(m.FROM_PARTY, a.up[0]).model_copy(update={"features": features})
    )
    network.settle()
    assert "hello.features" in a.error.cause


@pytest.mark.parametrize("way", ["local", "relay"])
async def test_a_meeting_extends_the_sets_off_the_event_loop(way):
    threads = []

    def offer(name):
        own = new_offer(membership_of(name, 3), SETS[name], name.encode(), EXTRAS[name])

        def extended(features):
            threads.append(threading.current_thread())
            return own.extended(features)

        return replace(own, name=name, extended=extended)

    if way == "local":
        results = await meet(LocalRelay(membership_of("a", 3)), *map(offer, "abc"))
    else:
        async with run_relay() as relay:
            meetings = {
                n: RemoteRelay(Endpoint.parse(relay.url), membership_of(n, 3)) for n in "abc"
            }
            met = await asyncio.gather(*(meet(meetings[n], offer(n)) for n in "abc"))
        results = [result for [result] in met]
    assert len(threads) == 3 and threading.current_thread() not in threads
    for result in results:
        assert result.union == len(set.union(*SETS.values(), EXTRAS["a"]["copies"]))
        assert result._outcome.notes == {"a": b"a", "b": b"b", "c": b"c"}
