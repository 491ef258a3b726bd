"""Takes all parties through the steps that settle some suspect keys."""

import hashlib
import random
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from party_client.observer import Progress
from party_client.settle.exchange import Exchange, invalid_message
from party_client.settle.judge import STEPS_WITHOUT_STAMPS, Judge, Verdicts
from party_client.settle.reader import KeyReader
from party_client.settle.sampler import Sampler
from party_client.settle.sighting import Sighting
from party_client.settle.topology import States, Topology
from party_client.sources.replication import Replication
from setrelay.text import counted, listing

T = TypeVar("T")
U = TypeVar("U")

# It varies, so that no writer's rhythm can keep time with the steps.
_SHORTEST_STEP = (0.015, 0.045)


@dataclass(frozen=True)
class Waits:
    """How long a fence may take, and the `seconds` that stand for one where there is no position.

    If it `minds_pauses`, a replica that is paused is behind after a moment.
    """

    timeout: float
    seconds: float
    minds_pauses: bool = False


@dataclass(frozen=True)
class Settled:
    """The verdicts, this process's samplers, and each party's state after its last reading."""

    verdicts: Verdicts
    samplers: Sequence[Sampler]
    states: States


def settle(
    exchange: Exchange,
    readers: Sequence[KeyReader],
    topology: Topology,
    keys: Sequence[bytes],
    waits: Waits,
    progress: Progress = lambda text: None,
) -> Settled:
    """Every party must give the same `keys`, in the same order."""
    judge = Judge(topology, len(keys), waits.seconds)
    samplers = [Sampler(reader, keys, waits.timeout, waits.minds_pauses) for reader in readers]
    subject = hashlib.blake2b(b"\n".join(keys), digest_size=8).hexdigest()
    by_time = min(waits.seconds / STEPS_WITHOUT_STAMPS, waits.timeout / 4) * topology.needs_time
    progress(f"reading {counted(len(keys), 'differing key')} again")
    while not judge.is_done:
        seconds = max(by_time, random.uniform(*_SHORTEST_STEP)) * bool(judge.steps)
        look = partial(Sampler.look, open_keys=judge.open, busy=judge.busy, seconds=seconds)
        own = [sighting.packed() for sighting in at_once(look, samplers)]
        heard = exchange.share(f"settle {subject} {judge.steps}", own)
        try:
            sizes = len(judge.open), len(keys)
            sightings = {name: Sighting.unpacked(heard[name], *sizes) for name in topology.states}
        except (ValueError, KeyError):
            raise invalid_message() from None
        judge.hear(sightings)
        if waiting := [name for name, each in sightings.items() if each.status == "waiting"]:
            is_paused = any(sightings[name].replication.is_paused for name in waiting)
            progress(
                f"waiting for {listing(waiting)} to catch up" + ", but it is paused" * is_paused
            )
        for name, sampler in zip(exchange.own, samplers, strict=True):
            if not (waiting or name in judge.behind):
                sampler.begin_step(topology.fence(name, judge.states))
            if not (judge.must_catch_up(name) or name in judge.behind):
                sampler.fence = {}
    return Settled(judge.verdicts(), samplers, judge.states)


def states_in(messages: dict[str, Any]) -> dict[str, Replication]:
    try:
        return {name: Replication.unpacked(packed) for name, packed in messages.items()}
    except ValueError:
        raise invalid_message() from None


def at_once(work: Callable[[T], U], each: Sequence[T]) -> list[U]:
    """A thread for each, since the sources must be read at the same moment."""
    if len(each) == 1:
        return [work(each[0])]
    with ThreadPoolExecutor(len(each)) as threads:
        return list(threads.map(work, each))
