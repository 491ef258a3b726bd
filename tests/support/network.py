"""A relay's desk and its parties joined in memory, with a list for a store and no real clock."""

import itertools
import random
from collections import deque

from party_client.party import Party
from party_client.seat import make_seat
from party_client.sources.memory import batches_of
from relay_server.core.desk import Desk, Input
from relay_server.core.events import EVENT
from shared import codec
from shared.errors import SetRelayError
from shared.limits import Limits
from shared.messages import Done, Leave, Overdue


class Client:
    """One run of a party. `up` and `down` are the frames in flight on its link."""

    def __init__(self, party, items):
        self.party, self.items = party, items
        self.name = party.seat.name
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
    def __init__(self, group="g", limits=None, seed=0):
        self.group, self.limits = group, limits or Limits()
        self.random = random.Random(seed)
        self.now = 0.0
        self.log = []
        self.clients = []
        self.inbox = []
        self._numbers = itertools.count()
        self.restart()

    def restart(self):
        """Kill the relay, and start another on the same log."""
        self.replica = f"r{next(self._numbers)}"
        self.desk = Desk(self.group, self.replica, self.limits, self.random.randbytes)
        self.desk.absorb(codec.decode(EVENT, entry) for entry in self.log)
        for client in self.clients:
            self.cut(client)
        self.inbox = []

    def client(self, name, items, parties, capacity=None, quorum=None, timeout=60, **more):
        seat = make_seat(
            group=self.group,
            name=name,
            parties=parties,
            capacity=capacity,
            quorum=quorum,
            timeout=timeout,
            **more,
        )
        client = Client(Party(seat, batches_of(items), self.random.randbytes(16)), items)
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

    def turn(self):
        """One turn of the relay. Returns whether anything happened."""
        inputs, self.inbox = self.inbox, []
        decision = self.desk.decide(inputs, (), self.now)
        self.log += map(codec.encode, decision.events)
        self.desk.commit(decision)
        events = self.desk.advance(self.now)
        self.log += map(codec.encode, events)
        self.desk.absorb(events)
        linked = {client.link: client for client in self.clients if client.link}
        outputs = self.desk.frames(linked, tick=True)
        for link, output in outputs.items():
            if link in linked:
                linked[link].down.extend([*output.frames, *[None] * output.last])
        return bool(inputs or decision.events or events or outputs)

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

    def wait(self, seconds):
        self.now += seconds
        self.settle()


def run_round(sets, group="g", limits=None, **terms):
    network = Network(group, limits)
    clients = [network.join(name, items, len(sets), **terms) for name, items in sets.items()]
    network.settle()
    return clients
