"""Watchers are unequal if a feature that all of them support has different digests."""

import asyncio
import contextlib

import pytest

from party_client.run.warn_once import WarnOnce
from party_client.watch.watcher import RoundEffect, Watcher
from relay_server import run_relay
from relay_server.rounds.machine import Input
from setrelay.protocol import codec
from setrelay.protocol import messages as m
from setrelay.transport.endpoint import Endpoint
from tests.support.network import Network
from tests.support.offers import membership_of, new_offer


class WatchedCopies:
    """A watched set that takes the copies that it lacks."""

    follows = newest = None

    def __init__(self, membership, copies):
        self.membership, self.copies = membership, set(copies)

    def offer(self):
        return new_offer(self.membership, [b"x"], extras={"copies": set(self.copies)})

    def apply(self, result, began):
        self.copies.update(entry.item for entry in result.missing)
        return RoundEffect(has_written=bool(result.missing), is_settled=True)

    async def change(self):
        await asyncio.Future()


async def test_real_watchers_that_differ_only_in_a_feature_converge():
    async def first_round(name, copies):
        watched = WatchedCopies(membership := membership_of(name, 1), copies)
        watcher = Watcher(watched, Endpoint.parse(relay.url), membership, WarnOnce(pytest.fail))
        async with contextlib.aclosing(watcher.rounds()) as rounds:
            await anext(rounds)
        return watched.copies

    async with run_relay() as relay, asyncio.timeout(20):
        both = await asyncio.gather(first_round("a", [b"x again"]), first_round("b", []))
    assert both == [{b"x again"}] * 2


class Watchers:
    """Watchers with equal sets, who answer each call without coming to its round."""

    def __init__(self, **features):
        self.network, self.features = Network(), features
        for name in features:
            self.say(name, m.Watch(name=name, session=bytes(16), terms=m.Terms(parties=1)))

    def say(self, name, message):
        link = f"{self.network.replica}/{name}"
        self.network.inbox.append(Input(link, message and codec.encode(message)))

    def are_called(self):
        state = self.network.machine.group.watchers
        for name, features in self.features.items():
            self.say(name, m.Have(digest=bytes(16), features=features, after=state.last_call))
        self.network.hear()
        return self.network.machine.group.watchers.last_call != state.last_call


ONE, TWO = {"copies": b"1" * 16}, {"copies": b"2" * 16}


@pytest.mark.parametrize(
    ("other", "is_called"), [(ONE, False), (TWO, True), ({"copies": b""}, True), (None, False)]
)
def test_watchers_are_called_if_a_shared_feature_differs(other, is_called):
    assert Watchers(a=ONE, b=other).are_called() == is_called


def test_a_change_of_a_feature_alone_is_news():
    watchers = Watchers(a=ONE, b=TWO)
    assert watchers.are_called() and not watchers.are_called()
    watchers.features["b"] = {"copies": b""}
    assert watchers.are_called()


def test_watchers_meet_again_when_the_one_without_a_feature_has_gone():
    watchers = Watchers(a=ONE, b=TWO, old=None)
    watchers.say("old", m.Have(digest=b"x" * 16))
    del watchers.features["old"]
    assert watchers.are_called()
    watchers.network.now += 10
    assert not watchers.are_called()
    watchers.say("old", None)
    assert watchers.are_called()


def test_watchers_meet_again_after_a_round_with_an_older_guest():
    watchers = Watchers(a=ONE, b=TWO)
    assert watchers.are_called() and not watchers.are_called()
    watchers.network.join("guest", [b"x"], 1)
    watchers.network.settle()
    assert watchers.network.machine.group.watchers.known["a"].call.round == 2
