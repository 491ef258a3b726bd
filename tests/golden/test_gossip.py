"""Recorded gossip. When a node speaks, and to whom, is policy, so its replies are not compared."""

import random

import pytest

from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.gossip.messages import MESSAGE
from party_client.meeting.gossip.node import Node
from party_client.meeting.gossip.view import Role
from setrelay.protocol import codec
from setrelay.protocol.limits import Limits
from tests.golden.files import assert_says_the_same, load
from tests.support.gossip import membership
from tests.support.truth import expected


@pytest.fixture(
    params=["gossips/capacity", "gossips/growing", "gossips/resalt", "../chunks/gossip"]
)
def case(request):
    return load(f"{request.param}.msgpack")


def test_every_frame_decodes_with_no_field_lost(case):
    frames = [frame for node in case["nodes"] for _, frame, _ in node["heard"]]
    messages = [codec.decode(MESSAGE, frame) for frame in frames]
    for message, frame in zip(messages, frames, strict=True):
        assert_says_the_same(codec.encode(message), frame)
    assert {message.type.partition("_")[0] for message in messages} == {"state", "want", "supply"}


def test_a_node_finishes_from_what_its_neighbours_said(case):
    sets = case["sets"]
    for recorded in case["nodes"]:
        name = recorded["name"]
        own = membership(name, len(sets), **case["terms"])
        role = Role(own, recorded["started"], LocalIndex(batches_of(sets[name]), own.salt))
        node = Node(role, Limits(), random.Random(0))
        for link in {link for link, _, _ in recorded["heard"]}:
            node.open(link)
        for arrival in recorded["heard"]:
            node.hear(*arrival)

        assert node.decided
        result, (figures, missing) = node.result(), expected(sets, sorted(sets), name)
        assert (result.size, result.union, result.intersection, result.difference) == figures
        assert [(e.item, e.owner) for e in result.missing] == [entry[:2] for entry in missing]
