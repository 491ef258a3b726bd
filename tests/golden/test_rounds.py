"""Recorded rounds. What a relay asks is policy, so only the party's side is replayed."""

import pytest

from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.base import Offer
from party_client.meeting.relay.party import Party
from relay_server.rounds.machine import Input
from setrelay.protocol import codec
from setrelay.protocol.messages import FROM_PARTY, FROM_RELAY
from tests.golden.files import assert_says_the_same, contents, load
from tests.support.gossip import membership
from tests.support.network import Network
from tests.support.truth import expected

# Each recording, and a field that only the feature it is named for brings.
FEATURES = {
    "rounds/capacity": ("owned_union", "values"),
    "rounds/values": ("values",),
    "rounds/keys": ("keys",),
    "rounds/resalt": ("salt",),
    "rounds/decline": ("bits",),
    "rounds/secret": ("hashes",),
    "../chunks/pointers": ("held", "values"),
    "../chunks/columns": ("items", "columns"),
    "../chunks/whole": ("common",),
    "../chunks/sealed": ("items", "lengths"),
}


@pytest.fixture(params=FEATURES)
def case(request):
    return load(f"{request.param}.msgpack") | {"feature": FEATURES[request.param]}


def test_a_party_says_the_same_and_reaches_the_same_result(case):
    sets, terms = case["sets"], case["terms"]
    # Sealed items begin with random bytes.
    varying = ["data", "items"] if "secret" in terms else []
    for recorded in case["parties"]:
        name, unwanted = recorded["name"], recorded["exclude"]
        own = membership(name, list(sets), case["group"], **terms)
        party = Party(
            own,
            Offer(LocalIndex(batches_of(sorted(sets[name])), own.salt, None, batches_of(unwanted))),
            contents(recorded["hello"])["session",],
        )
        assert_says_the_same(party.hello(), recorded["hello"])
        for frame, replies in recorded["turns"]:
            for reply, then in zip(party.hear(frame), replies, strict=True):
                assert_says_the_same(reply, then, but=varying)

        result, (figures, missing) = party.result, expected(sets, list(sets), name)
        assert (result.size, result.union, result.intersection, result.difference) == figures
        got = [(entry.item, entry.owner, list(entry.holders)) for entry in result.missing]
        assert got == [entry for entry in missing if entry[0] not in unwanted]


def test_a_relay_seats_each_hello(case):
    network = Network(case["group"])
    hellos = [Input(f"{network.replica}/{p['name']}", p["hello"]) for p in case["parties"]]
    decision = network.machine.decide(hellos, (), now=0)
    assert not decision.refused
    assert [hello.name for hello in decision.admitted.values()] == list(case["sets"])


def test_every_frame_decodes_with_no_field_lost(case):
    frames = []
    for party in case["parties"]:
        frames.append((FROM_PARTY, party["hello"]))
        for frame, replies in party["turns"]:
            frames += [(FROM_RELAY, frame), *((FROM_PARTY, reply) for reply in replies)]
    for kind, frame in frames:
        assert_says_the_same(codec.encode(codec.decode(kind, frame)), frame)
    assert any(case["feature"] in contents(frame) for _, frame in frames)
