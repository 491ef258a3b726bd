"""All that one party has told the relay about its set, and what must still be asked."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from relay_server.fold.planner import OPENING, Probe
from relay_server.state.round import Member
from setrelay import kernel
from setrelay.algebra.keys import (
    NO_KEYS,
    Indices,
    Mask,
    Words,
    among,
    descendants,
    in_shards,
    union_of,
    without,
)
from setrelay.algebra.shards import shard_sizes, shard_values
from setrelay.protocol.messages import MAX_ANSWER, Answer, Opening, Question


class _Layer:
    """One party's shards at one depth. Row r has a shard's size and its first `have[r]` values."""

    def __init__(self) -> None:
        self.prefixes = NO_KEYS
        self.sizes: Indices = np.zeros(0, np.int64)
        self.have: Indices = np.zeros(0, np.int64)
        self.values: Words = np.zeros((0, 0), np.uint64)
        self.listed = NO_KEYS

    def reserve(self, prefixes: Words, points: int) -> None:
        wider = union_of(self.prefixes, prefixes)
        rows, width = wider.searchsorted(self.prefixes), self.values.shape[1]
        sizes, have = np.zeros((2, len(wider)), np.int64)
        values = np.zeros((len(wider), max(points, width)), np.uint64)
        sizes[rows], have[rows], values[rows, :width] = self.sizes, self.have, self.values
        self.prefixes, self.sizes, self.have, self.values = wider, sizes, have, values

    def put(
        self, prefixes: Words, start: int, values: Words, sizes: Words | Indices | None
    ) -> None:
        rows, table = self.prefixes.searchsorted(prefixes), values.reshape(len(prefixes), -1)
        stop = start + table.shape[1]
        self.values[rows, start:stop] = table
        self.have[rows] = np.maximum(self.have[rows], stop)
        if not start and sizes is not None:
            self.sizes[rows] = sizes

    def points(self, prefixes: Words) -> Indices:
        points = np.zeros(len(prefixes), np.int64)
        known = among(prefixes, self.prefixes)
        points[known] = self.have[self.prefixes.searchsorted(prefixes[known])]
        return points


class Answers:
    """The shard values and keys that one party has sent. `trips` counts its round trips."""

    def __init__(self, name: str, label: int, opening: Opening) -> None:
        self.name = name
        self.label = label
        self.size = opening.sketch.size
        self.shard_sizes = np.frombuffer(opening.shard_sizes or b"", "<u2")
        self._layers: defaultdict[int, _Layer] = defaultdict(_Layer)
        self._keys = NO_KEYS
        self._read = 0
        self.trips = 0
        root = self._layers[0]
        root.reserve(OPENING.prefixes, OPENING.stop)
        root.put(OPENING.prefixes, 0, opening.sketch.values, np.array([self.size], np.uint64))

    def catch_up(self, member: Member) -> None:
        """Take in the member's new answers, once it has answered all that it was asked."""
        if member.pending or self._read == len(member.answered):
            return
        self.trips += 1
        fresh, self._read = member.answered[self._read :], len(member.answered)
        for depth in {question.depth for question, _ in fresh}:
            self._take(self._layers[depth], [pair for pair in fresh if pair[0].depth == depth])

    def _take(self, layer: _Layer, fresh: Sequence[tuple[Question, Answer]]) -> None:
        valued = [(q, a.values, a.sizes) for q, a in fresh if q.stop and a.values is not None]
        if valued:
            asked = union_of(*(question.prefixes for question, _, _ in valued))
            layer.reserve(asked, max(question.stop for question, _, _ in valued))
            for question, values, sizes in valued:
                layer.put(question.prefixes, question.start, values, sizes)
        listed = [(q.prefixes, a.keys) for q, a in fresh if not q.stop and a.keys is not None]
        if listed:
            layer.listed = union_of(layer.listed, *(prefixes for prefixes, _ in listed))
            self._keys = union_of(self._keys, *(keys for _, keys in listed))

    def covers(self, probe: Probe) -> bool:
        layer = self._layers[probe.depth]
        if probe.stop:
            self._join_smaller_shards(probe)
            return bool((layer.points(probe.prefixes) >= probe.stop).all())
        return bool(among(probe.prefixes, layer.listed).all())

    def shortfall(self, probe: Probe) -> float:
        """How many words it would have to send to cover the probe."""
        gaps = self._gaps(probe.depth, [probe])
        return sum(len(prefixes) * words for prefixes, _, _, words in gaps)

    def sketches(self, probe: Probe) -> tuple[Indices, Words]:
        """The sizes and the values of a probe that is covered."""
        layer = self._layers[probe.depth]
        rows = layer.prefixes.searchsorted(probe.prefixes)
        return layer.sizes[rows], layer.values[rows, : probe.stop]

    def keys(self, probe: Probe) -> Words:
        return in_shards(self._keys, probe.depth, probe.prefixes)

    def is_consistent(self, probe: Probe) -> bool:
        """Whether the keys listed for these shards have the sizes and values given for them."""
        sizes, values = self.sketches(probe)
        shards = (self._keys, probe.depth, probe.prefixes)
        same_sizes = np.array_equal(shard_sizes(*shards), sizes)
        return same_sizes and np.array_equal(shard_values(*shards, 0, probe.stop), values)

    def questions(self, probes: Sequence[Probe], first_id: int) -> Iterator[Question]:
        """The questions that cover all `probes` and ask for nothing twice."""
        for depth in sorted({probe.depth for probe in probes}):
            for prefixes, start, stop, weight in self._gaps(depth, probes):
                step = max(1, int(MAX_ANSWER / weight))
                for first in range(0, len(prefixes), step):
                    part = prefixes[first : first + step]
                    yield Question(id=first_id, depth=depth, prefixes=part, start=start, stop=stop)
                    first_id += 1

    def _join_smaller_shards(self, probe: Probe) -> None:
        """Work out shards' values as products of their parts', to avoid asking for them."""
        own, count = self._layers[probe.depth], len(probe.prefixes)
        for depth, layer in list(self._layers.items()):
            if depth <= probe.depth or count << depth - probe.depth > len(layer.prefixes):
                continue
            parts = descendants(probe.prefixes, depth - probe.depth)
            points = min(probe.stop, int(layer.points(parts).min()))
            if points > own.points(probe.prefixes).min():
                rows = layer.prefixes.searchsorted(parts)
                values, sizes = layer.values[rows, :points], layer.sizes[rows]
                while len(values) > count:
                    values = kernel.multiply(values[::2], values[1::2])
                own.reserve(probe.prefixes, points)
                own.put(probe.prefixes, 0, values, sizes.reshape(count, -1).sum(axis=1))

    def _gaps(self, depth: int, probes: Sequence[Probe]) -> Iterator[tuple[Words, int, int, float]]:
        """Shards, the points that they lack, and the words that each one's answer takes."""
        layer = self._layers[depth]
        listings = [probe for probe in probes if probe.depth == depth and not probe.stop]
        if listings:
            prefixes = without(union_of(*(probe.prefixes for probe in listings)), layer.listed)
            yield prefixes, 0, 0, max(1, *(probe.load for probe in listings))

        valued = [probe for probe in probes if probe.depth == depth and probe.stop]
        prefixes = union_of(*(probe.prefixes for probe in valued))
        starts, stops = layer.points(prefixes), np.zeros(len(prefixes), np.int64)
        for probe in valued:
            rows = prefixes.searchsorted(probe.prefixes)
            stops[rows] = np.maximum(stops[rows], probe.stop)
        short = starts < stops
        ranges = set(zip(starts[short].tolist(), stops[short].tolist(), strict=True))
        for start, stop in sorted(ranges):
            alike: Mask = (starts == start) & (stops == stop)
            yield prefixes[alike], start, stop, stop - start
