"""A round in memory, from unsorted keys until the difference is known.

The sketching, the frames and the machine are the product's. Sockets and the store are left out.
"""

import os
from collections.abc import Sequence

import numpy as np

from party_client.index.local import LocalIndex
from party_client.meeting.relay.sketching import answer, opening
from relay_server.rounds.machine import GroupMachine, Input
from setrelay.algebra.keys import NO_KEYS, Words, split_owners, union_of
from setrelay.protocol import codec
from setrelay.protocol import messages as m
from setrelay.protocol.limits import Limits


class _BareKeys(LocalIndex):
    """An index of keys alone. The round never reaches their items or the digest."""

    def __init__(self, keys: Words) -> None:
        self._keys, self._sketch, self.digest = keys, None, bytes(16)


def find_difference(sets: Sequence[Words]) -> Words:
    """The ascending keys that some of the sets hold and others lack."""
    return run_round([union_of(keys) for keys in sets])


def run_round(ascending: Sequence[Words]) -> Words:
    """The same, for sets that are already sorted."""
    machine = GroupMachine("bench", "relay", Limits(), os.urandom)
    links = {f"relay/{number}": keys for number, keys in enumerate(ascending)}
    inputs = [Input(link, _hello(link, keys, len(links))) for link, keys in links.items()]
    while inputs:
        machine.commit(machine.decide(inputs, (), 0))
        machine.absorb(machine.advance(0))
        if (round_ := machine.group.current) and round_.broadcast:
            owned = [rows.owned for rows in round_.rows if rows.owned is not None]
            return split_owners(np.concatenate([NO_KEYS, *owned]))[0]
        inputs = [
            Input(link, reply)
            for link, output in machine.frames(links, tick=False).items()
            for frame in output.frames
            for reply in _replies(links[link], frame)
        ]
    raise RuntimeError("the round stalled")


def _hello(name: str, keys: Words, parties: int) -> bytes:
    first = opening(_BareKeys(keys), capacity=None, attempt=0)
    terms = m.Terms(parties=parties)
    return codec.encode(
        m.Hello(name=name, session=os.urandom(16), timeout=60.0, terms=terms, opening=first)
    )


def _replies(keys: Words, frame: bytes) -> list[bytes]:
    match codec.decode(m.FROM_RELAY, frame):
        case m.Failure() as failure:
            raise failure.error()
        case m.Ask(questions=questions):
            return [codec.encode(answer(_BareKeys(keys), question)) for question in questions]
    return []
