"""Finds how a newcomer differs from a known set, shard by shard, with no bound given."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from relay_server.fold import planner
from relay_server.fold.answers import Answers
from relay_server.fold.differences import Delta
from relay_server.fold.planner import Probe
from setrelay import kernel
from setrelay.algebra.keys import Indices, Words, in_shards, union_of, without
from setrelay.algebra.shards import decode_shards, shard_sizes, shard_values
from setrelay.errors import ProtocolError, SetRelayError
from setrelay.protocol.limits import Limits

# `map`, or an executor's, which spreads the shards over cores.
Mapper = Callable[..., Iterable[Any]]

_VALUES_PER_TASK = 1 << 13


class Fault(Exception):
    """An error caused by one party. Only that party is dropped from the round."""

    def __init__(self, name: str, error: SetRelayError) -> None:
        super().__init__(name, error)
        self.name = name
        self.error = error


class Comparison:
    """Compares `newcomer` with a reference: the set of a folded `witness`, changed by `shift`.

    The witness supplies the values, so the reference can be any set that has been folded.
    `probe` is what both parties must have answered for the next step, and None at the end.
    """

    def __init__(
        self, newcomer: Answers, witness: Answers, shift: Delta, estimate: int, limits: Limits
    ) -> None:
        self.newcomer = newcomer
        self.witness = witness
        self.probe: Probe | None = planner.OPENING
        self._shift = shift
        self._estimate = estimate
        self._limits = limits
        self._undecoded = planner.OPENING
        self._found: list[Delta] = []
        self._work = 0.0

    def advance(self, mapper: Mapper) -> None:
        """Go as far as the answers in hand allow."""
        while (probe := self.probe) and self.newcomer.covers(probe) and self.witness.covers(probe):
            if probe.stop:
                self.probe = self._decode(probe, mapper)
            else:
                self._subtract(probe)
                self.probe = None

    @property
    def can_change_witness(self) -> bool:
        """False once keys are being listed, as they are checked against that party's values."""
        return bool(self.probe and self.probe.stop) or self._undecoded is planner.OPENING

    def change_witness(self, witness: Answers, step: Delta) -> None:
        """Keep the reference but use `witness`, from which the old one differs by `step`."""
        self.witness, self._shift = witness, step.then(self._shift)

    def delta(self) -> Delta:
        """How the newcomer differs from the witness."""
        plus = union_of(*(part.plus for part in self._found))
        minus = union_of(*(part.minus for part in self._found))
        return self._shift.then(Delta(plus, minus))

    def _decode(self, probe: Probe, mapper: Mapper) -> Probe | None:
        our_sizes, ours = self.newcomer.sketches(probe)
        their_sizes, theirs = self.witness.sketches(probe)
        gaps = our_sizes - their_sizes
        shards = (probe.depth, probe.prefixes)
        if len(plus := self._shift.plus):
            gaps -= shard_sizes(plus, *shards)
            theirs = kernel.multiply(theirs, shard_values(plus, *shards, 0, probe.stop))
        if len(minus := self._shift.minus):
            gaps += shard_sizes(minus, *shards)
            ours = kernel.multiply(ours, shard_values(minus, *shards, 0, probe.stop))

        def decode(rows: slice) -> tuple[Words, Words, Words]:
            ratios = kernel.divide(ours[rows], theirs[rows])
            return decode_shards(probe.depth, probe.prefixes[rows], ratios, gaps[rows])

        step = max(1, _VALUES_PER_TASK // probe.stop)
        tasks = [slice(first, first + step) for first in range(0, len(gaps), step)]
        results = list(mapper(decode, tasks)) if len(tasks) > 1 else [decode(tasks[0])]
        self._found += [Delta(plus, minus) for plus, minus, _ in results]
        failed = np.concatenate([failed for _, _, failed in results])
        if not len(failed):
            return None
        self._undecoded = replace(probe, prefixes=failed)
        rows = probe.prefixes.searchsorted(failed)
        return self._plan(probe, failed, np.stack([our_sizes[rows], their_sizes[rows]]))

    def _plan(self, probe: Probe, failed: Words, sizes: Indices) -> Probe:
        try:
            if probe is planner.OPENING:
                # Lopsided shard sizes could make the estimate exceed both sets together.
                estimate = min(self._estimate, int(sizes.sum()) + len(self._shift.plus))
                self._limits.check("max_difference", estimate)
                following = planner.first_probe(estimate, sizes)
            else:
                following = planner.next_probe(probe, failed, sizes)
            self._work += len(following.prefixes) * (following.stop or following.load)
            self._limits.check("max_work", self._work)
        except SetRelayError as error:
            # A false size can only inflate the work, so the larger set gets the blame.
            larger = max(self.newcomer, self.witness, key=lambda party: party.size)
            raise Fault(larger.name, error) from None
        return following

    def _subtract(self, probe: Probe) -> None:
        for party in (self.newcomer, self.witness):
            if not party.is_consistent(self._undecoded):
                error = ProtocolError("this party's keys contradict its sizes or values")
                raise Fault(party.name, error)
        ours = self.newcomer.keys(probe)
        added = in_shards(self._shift.plus, probe.depth, probe.prefixes)
        theirs = union_of(without(self.witness.keys(probe), self._shift.minus), added)
        self._found.append(Delta(without(ours, theirs), without(theirs, ours)))
