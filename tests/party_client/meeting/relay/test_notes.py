"""Each party's note reaches all the others, and under a secret no one else."""

import random

import pytest

from party_client.meeting.relay.notes import notes_in
from setrelay.algebra.items import Items
from setrelay.errors import ProtocolError
from setrelay.protocol import codec
from setrelay.protocol.delivery import Packed
from setrelay.protocol.messages import FROM_PARTY, FROM_RELAY, Broadcast
from tests.support.network import Network
from tests.support.offers import membership_of, rewrite
from tests.support.truth import check_clients

NOTES = {"a": b"from a, in confidence", "b": b"", "c": random.Random(1).randbytes(2048)}
SETS = {"a": {b"0ec96550"}, "b": {b"10e66b9c"}, "c": set()}


def gathered(notes=NOTES, group="g", **terms):
    network = Network(group)
    for name, note in notes.items():
        network.join(name, SETS.get(name, {b"x"}), len(notes), note=note, now=0, **terms)
    return network


@pytest.mark.parametrize("terms", [{}, {"capacity": 4}, {"secret": "s"}, {"group": "collide"}])
def test_all_get_the_notes_of_those_that_sent_one(terms):
    (network := gathered(**terms)).settle()
    check_clients(network.clients)
    for client in network.clients:
        assert client.result._outcome.notes == {"a": NOTES["a"], "c": NOTES["c"]}
    assert any(NOTES["a"] in entry for entry in network.log) == ("secret" not in terms)


def test_a_rerun_with_another_note_replaces_the_first():
    network = Network()
    first = network.join("a", [b"x"], 2, note=b"first")
    network.settle()
    network.cut(first)
    network.join("a", [b"x"], 2, note=b"second")
    b = network.join("b", [b"x"], 2)
    network.settle()
    assert b.result._outcome.notes == {"a": b"second"}


def received(notes, **terms):
    (network := gathered(dict(zip(map(str, range(40)), notes, strict=True)), **terms)).settle()
    return network.clients[0].result.bytes.received


@pytest.mark.parametrize(("secret", "each"), [(None, 2), ("s", 24)])
def test_empty_and_equal_notes_cost_next_to_nothing(secret, each):
    note, none = NOTES["c"][:60], received([b""] * 40, secret=secret)
    one = received([note] + [b""] * 39, secret=secret)
    assert one - none < 170
    assert received([note] * 40, secret=secret) - one < 40 * each


def test_the_most_and_longest_notes_fit_the_smallest_limit_of_a_message():
    dice, names = random.Random(2), [f"{number:0255}" for number in range(1022)]
    notes = [dice.randbytes(2048) for _ in names]
    packed = Packed.of(Items.of(notes), sealed=False)
    frame = codec.encode(Broadcast(epoch=0, parties=names, absent=[], difference=0, notes=packed))
    assert len(frame) < 4 << 20
    heard = notes_in(codec.decode(FROM_RELAY, frame), membership_of(names[0], 1022))
    assert heard == dict(zip(names, notes, strict=True))


def flip(note, place):
    return note[:place] + bytes([note[place] ^ 1]) + note[place + 1 :]


@pytest.mark.parametrize(
    "change",
    [
        lambda a, b, c: [c, b, a],
        lambda a, b, c: [a, a, c],
        lambda a, b, c: [flip(a, 45), b, c],
        lambda a, b, c: [c[:-16] + a[-16:], b, c],
        lambda a, b, c: [b"short", b, c],
        lambda a, b, c: [a, b, c + b"too long"],
        lambda a, b, c: [a, b],
    ],
)
def test_under_a_secret_a_changed_or_moved_note_is_refused(change):
    def forge(said):
        if said.type != "result":
            return None
        notes = Items.of(change(*said.notes.items(3, 1 << 20)))
        return said.model_copy(update={"notes": Packed.of(notes, sealed=False)})

    network = gathered(secret="s")
    rewrite(b := network.clients[1], forge)
    network.settle()
    assert b.result is None and isinstance(b.error, ProtocolError)


def test_a_note_from_an_earlier_round_does_not_fit_a_later_proof():
    network, heard = Network(), []
    rewrite(network.join("a", [b"x"], 1, note=b"old", secret="s", now=0), heard.append)
    network.settle()
    [old] = [{"notes": said.notes} for said in heard if said.type == "result"]
    a = network.join("a", [b"x"], 1, note=b"new", secret="s", now=100)
    rewrite(a, lambda said: said.model_copy(update=old) if said.type == "result" else None)
    network.settle()
    assert "the note from a was altered" in a.error.cause


@pytest.mark.parametrize("fields", [{"note": bytes(2049)}, {"note": b"x", "note_tag": bytes(16)}])
def test_the_relay_refuses_a_note_that_the_others_could_not_take(fields):
    network = gathered({"a": b""})
    [a] = network.clients
    hello = codec.decode(FROM_PARTY, a.up[0])
    opening = hello.opening.model_copy(update=fields)
    a.up[0] = codec.encode(hello.model_copy(update={"opening": opening}))
    network.settle()
    assert "at most 2,048 bytes" in a.error.cause
