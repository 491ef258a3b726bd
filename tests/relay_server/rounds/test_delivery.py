"""What arrives: in its holder's order and spelling, with no keys, from the store."""

import random
import zlib

import msgpack
import numpy as np
import pytest

from party_client.index.local import LocalIndex
from party_client.meeting.relay import supplying
from party_client.result.differences import Differences
from party_client.result.result import missing_items
from relay_server.rounds import delivery
from relay_server.state import uploads
from setrelay.algebra import pointers
from setrelay.errors import Unavailable
from tests.support.network import Network
from tests.support.truth import check_clients, drifted

ORDERED = [b"%x" % number for number in random.Random(0).sample(range(1 << 60), 600)]
every_way = pytest.mark.parametrize("terms", [{}, {"capacity": 700}, {"secret": "s"}], ids=str)


def spellings_of(result):
    return Differences(result, LocalIndex([], bytes(16))).spellings


@pytest.fixture(autouse=True)
def small_chunks_in_the_store(monkeypatch):
    monkeypatch.setattr(uploads, "BYTES_AT_HAND", 1000)
    for module, name in [(delivery, "BYTES_TO_PACK"), (supplying, "BYTES_TO_PACK")]:
        monkeypatch.setattr(module, name, 900)
    monkeypatch.setattr(supplying, "PARCEL_BYTES", 900)


def shouted(items):
    return {item: item.upper() for item in items if item.endswith(b"a")}


def kinds(frames):
    return [msgpack.unpackb(frame[1:]) for frame in frames]


@every_way
@pytest.mark.parametrize("had", [[], ORDERED[::3]], ids=["nothing", "some"])
def test_in_its_holders_order_and_spelling(terms, had):
    network = Network()
    taker = network.join("taker", had, 2, **terms)
    network.join("giver", ORDERED, 2, spell=shouted, **terms)
    network.settle()
    lacked = [item for item in ORDERED if item not in had]
    assert missing_items(taker.result) == lacked
    assert spellings_of(taker.result) == shouted(lacked) != {}


def test_each_holders_items_stay_together():
    network = Network()
    *_, taker = network.gather({"a": ORDERED[:300], "b": ORDERED[300:], "c": [b"own"]})
    network.settle()
    assert missing_items(taker.result) == ORDERED


@pytest.mark.parametrize("released", ["giver", "taker"])
def test_to_or_from_a_party_without_chunks_they_come_sorted(released):
    network = Network()
    taker, _ = (
        network.join(name, items, 2, chunks=name != released, spell=shouted)
        for name, items in (("taker", []), ("giver", ORDERED))
    )
    network.settle()
    assert (missing_items(taker.result), spellings_of(taker.result)) == (sorted(ORDERED), {})


@every_way
@pytest.mark.parametrize("order", ["eabf", "abef", "aefb"])
def test_empty_parties_among_others_learn_every_holder(terms, order):
    sets = drifted(1, "ab", 300, own=20, lost=20) | {"e": set(), "f": set()}
    network = Network()
    clients = network.gather({name: sets[name] for name in order}, **terms)
    network.settle()
    check_clients(clients)


def test_no_key_goes_up_or_down_for_an_empty_party():
    network, frames = Network(), []
    clients = network.gather({"empty": set(), "full": set(ORDERED)})
    for client in clients:
        client.party.hear = lambda frame, hear=client.party.hear: (
            frames.append(frame) or hear(frame)
        )
    network.settle()
    check_clients(clients)
    assert not {"ask", "rows", "fetch"} & {message["type"] for message in kinds(frames)}
    assert clients[0].result.bytes.received < 1.5 * len(zlib.compress(b"\n".join(ORDERED)))


def test_most_items_wait_in_the_store_and_outlast_a_restart():
    network = Network()
    clients = network.gather({"empty": set(), "full": set(ORDERED)})
    network.reach("finished")
    [stream] = network.machine.group.rounds[1].streams.values()
    assert sum(bool(upload.event) for upload in stream.uploads) == 1 < len(stream.uploads)
    network.restart()
    for client in clients:
        network.connect(client)
    network.settle()
    check_clients(clients)


def cut_in_mid_upload(network, giver):
    network.reach("fetching")
    while giver.down:
        giver.receive()
    for _ in range(len(giver.up) // 2):
        network.deliver(giver)
    network.cut(giver)


@pytest.mark.parametrize("had", [[], [b"own"]], ids=["nothing", "some"])
def test_another_holder_takes_over(had):
    network = Network()
    first, _, taker = network.gather({"a": ORDERED, "b": ORDERED, "c": had})
    cut_in_mid_upload(network, first)
    network.settle()
    assert missing_items(taker.result) == ORDERED


def test_a_rerun_in_another_order_starts_its_whole_set_again():
    network = Network()
    first, taker = network.gather({"a": ORDERED, "c": []})
    cut_in_mid_upload(network, first)
    network.settle()
    network.join("a", ORDERED[::-1], 2)
    network.settle()
    assert missing_items(taker.result) == ORDERED[::-1]


def test_a_party_that_cannot_follow_the_pointers_asks_for_the_keys(monkeypatch):
    def too_shallow(keys, set_size):
        return pointers.Pointers(1, keys >> np.uint64(53), keys[:0])

    monkeypatch.setattr(pointers.Pointers, "to", too_shallow)
    network = Network()
    clients = network.gather({"a": set(ORDERED), "b": set(ORDERED[5:])})
    clients[0].say = lambda message: None  # it reconnects, and so does not leave
    network.settle()
    assert isinstance(clients[0].error, Unavailable)
    del clients[0].say
    network.connect(clients[0])
    network.settle()
    check_clients(clients)
