"""A relay's machine and its parties joined in memory, with a list for a store and no real clock."""

import hashlib
import itertools
import random
from collections import deque

from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.base import Offer
from party_client.meeting.membership import make_membership
from party_client.meeting.relay.party import Party
from relay_server.rounds.machine import GroupMachine, Input
from relay_server.state.events import from_entry, to_entry
from relay_server.state.group import Group
from setrelay.errors import SetRelayError
from setrelay.protocol.limits import Limits
from setrelay.protocol.messages import Done, Leave, Overdue


def offer_of(index, note=b"", extras=None):
    """An offer whose features add the items that `extras` has for each."""
    extras = extras or {}
    digests = {
        name: hashlib.sha256(repr(sorted(items)).encode()).digest()[:16] if items else bytes(16)
        for name, items in extras.items()
    }

    def extended(features):
        return index.changed({item: True for name in features for item in extras[name]})

    return Offer(index, note=note, features=digests, extended=extended)


class Client:
    """One run of a party. `up` and `down` are the frames in flight on its link."""

    def __init__(self, party, items):
        self.party, self.items = party, items
        self.name = party.membership.name
        self.link = None
        self.up, self.down = deque(), deque()
        self.error = None
        self.tamper = lambda frame: frame

    @property
    def result(self):
        return self.party.result

    @property
    def over(self):
        return bool(self.result or self.error)

    def say(self, message):
        self.up.append(self.party.say(message))

    def time_out(self):
        self.say(Overdue(step=self.party.status.step))

    def receive(self):
        """Take one frame. None is the end of the link."""
        frame = self.down.popleft()
        if frame is None or self.over:
            return
        try:
            self.up.extend(map(self.tamper, self.party.hear(frame)))
        except SetRelayError as error:
            self.error = error
            self.say(Leave())
        if self.result:
            self.say(Done())


class Network:
    """`log` is the store, less the `trimmed` entries before it. `room` is for another round."""

    def __init__(self, group="g", limits=None, seed=0):
        self.group, self.limits = group, limits or Limits()
        self.random = random.Random(seed)
        self.now = 0.0
        self.log, self.trimmed = [], 0
        self.room = True
        self.clients = []
        self.inbox = []
        self._numbers = itertools.count()
        self.restart()

    def restart(self):
        """Kill the relay, and start another on the same log."""
        self.replica = f"r{next(self._numbers)}"
        self.machine = GroupMachine(self.group, self.replica, self.limits, self.random.randbytes)
        self.machine.group = Group(self.group, position=self.trimmed)
        self.machine.absorb(map(from_entry, self.log))
        self._advanced = 0
        for client in self.clients:
            self.cut(client)
        self.inbox = []

    def client(self, name, items, parties, capacity=None, quorum=None, timeout=60, **more):
        settings, form = more.pop("settings", {}), more.pop("form", None)
        chunks, spell = more.pop("chunks", True), more.pop("spell", None)
        excluded = batches_of(more.pop("exclude", ()))
        note, extras = more.pop("note", b""), more.pop("extras", {})
        now = more.pop("now", None)
        membership = make_membership(
            group=self.group,
            name=name,
            parties=parties,
            capacity=capacity,
            quorum=quorum,
            timeout=timeout,
            **more,
        )
        held = LocalIndex(batches_of(items), membership.salt, form, excluded, spell)
        offer, session = offer_of(held, note, extras), self.random.randbytes(16)
        party = Party(membership.with_settings(settings), offer, session, chunks, now)
        client = Client(party, items)
        client.offer, client.extras = offer, extras
        self.clients.append(client)
        return client

    def join(self, name, items, parties, tamper=None, **terms):
        client = self.client(name, items, parties, **terms)
        client.tamper = tamper or client.tamper
        self.connect(client)
        return client

    def connect(self, client):
        self.cut(client)
        client.link, client.error = f"{self.replica}/{next(self._numbers)}", None
        client.up.append(client.tamper(client.party.hello()))

    def cut(self, client):
        if client.link:
            self.inbox.append(Input(client.link, None))
        client.link = None
        client.up.clear()
        client.down.clear()

    def deliver(self, client):
        self.inbox.append(Input(client.link, client.up.popleft()))

    def store(self, events):
        self.log += map(to_entry, events)

    def trim(self):
        surplus = max(0, self.machine.group.keep_from - 1 - self.trimmed)
        del self.log[:surplus]
        self.trimmed += surplus

    def hear(self):
        inputs, self.inbox = self.inbox, []
        decision = self.machine.decide(inputs, (), self.now, self.room)
        self.store(decision.events)
        self.machine.commit(decision)
        return bool(inputs or decision.events)

    def advance(self):
        """Like the driver, think again only once the log has grown."""
        if self._advanced == self.machine.group.position:
            return False
        self._advanced = self.machine.group.position
        events = self.machine.advance(self.now)
        self.store(events)
        self.machine.absorb(events)
        return bool(events)

    def send(self):
        linked = {client.link: client for client in self.clients if client.link}
        archive = self.machine.archive
        kept = [place for place in archive.wanted if place > self.trimmed]
        archive.lend({place: self.log[place - 1 - self.trimmed] for place in kept})
        outputs = self.machine.frames(linked, tick=True)
        for link, output in outputs.items():
            if link in linked:
                linked[link].down.extend([*output.frames, *[None] * output.last])
        return bool(outputs or archive.wanted)

    def turn(self):
        """One turn of the relay. Returns whether anything happened."""
        return any([self.hear(), self.advance(), self.send()])

    def settle(self, until=lambda: False, frozen=()):
        """Deliver everything, except to and from `frozen` clients, until nothing moves."""
        for _ in range(10_000):
            live = [client for client in self.clients if client.link and client not in frozen]
            for client in live:
                while client.up:
                    self.deliver(client)
            moved = self.turn()
            if until():
                return
            for client in live:
                while client.down:
                    client.receive()
                    moved = True
            if not moved:
                return
        raise AssertionError("the round never settled")

    def reach(self, stage):
        """Stop as soon as the round is at `stage`, before any party has heard of it."""

        def reached():
            return any(round_.stage == stage for round_ in self.machine.group.rounds.values())

        self.settle(until=reached)
        assert reached()

    def gather(self, sets, parties=None, **terms):
        return [self.join(n, items, parties or len(sets), **terms) for n, items in sets.items()]

    def wait(self, seconds, frozen=()):
        self.now += seconds
        self.settle(frozen=frozen)


def run_round(sets, group="g", limits=None, **terms):
    network = Network(group, limits)
    clients = network.gather(sets, **terms)
    network.settle()
    return clients
