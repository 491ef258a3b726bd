"""Decides from the parties' sightings which keys are cleared, and which stay different.

Parties agree on a key once they have shown a version in common. One that agrees with none of the
others is wrong only if it has been steady: unchanged for long enough that it cannot be behind.
Every party runs this on the same sightings, and so takes the same steps.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from party_client.settle.sighting import Sighting
from party_client.settle.topology import States, Topology
from setrelay.algebra.keys import NO_KEYS, Indices, Mask, Words, among

# With no stamp, a row could change and change back between two readings. It would have to do so
# this many times in a row, in step with us.
STEPS_WITHOUT_STAMPS = 12
MAX_BUSY_KEYS = 200
_MOST_STEPS, _MOST_STEPS_BY_TIME = 24, 4
_ODD = 0x9E3779B97F4A7C15


@dataclass(frozen=True)
class Verdicts:
    """The keys that were not cleared, by their `places` among the suspects.

    Each array has a row for each of the `parties`. Those that agree on a key have the same
    `groups` entry. `versions` are their last. Parties that are `behind` have no row. The keys at
    `unconfirmed` are cleared among the others alone.
    """

    parties: list[str]
    behind: list[str]
    places: Indices
    unconfirmed: Indices
    groups: Indices
    is_steady: Mask
    has_moved: Mask
    versions: Words


class Judge:
    """Follows `count` suspects, of which some are still `open`, until it `is_done`.

    `seconds` is the longest lag where no position tells. The others are judged without a party that
    is behind. `states` are those of the last whole step, and give the fences.
    """

    def __init__(self, topology: Topology, count: int, seconds: float) -> None:
        self._topology, self._names = topology, list(topology.states)
        self._seconds = seconds * topology.needs_time
        self._is_strict = topology.replays_statements
        shape = len(self._names), count
        self.open: Indices = np.arange(count)
        self.steps, self.is_done, self.is_waiting = 0, not count, False
        self.states: States = {}
        self._next_states = dict(self.states)
        self._behind = np.zeros(shape[0], np.bool_)
        self._read_at = np.zeros(shape[0])
        self._versions = np.zeros(shape, np.uint64)
        self._groups = np.tile(np.arange(shape[0])[:, None], (1, count))
        self._steady_steps, self._steady_since = np.zeros(shape, np.int32), np.zeros(shape)
        self._is_stamped, self._has_moved, self._is_disturbed = (
            np.zeros(shape, np.bool_) for _ in range(3)
        )
        # For each party, the ascending codes of the versions that it has shown, and their keys.
        self._seen: list[tuple[Words, Indices]] = [(NO_KEYS, self.open[:0])] * shape[0]

    @property
    def busy(self) -> Indices:
        """The open keys that have been seen to change, which are worth reading more often."""
        busy: Indices = self.open[self._has_moved[:, self.open].any(axis=0)]
        return busy[:MAX_BUSY_KEYS]

    @property
    def behind(self) -> list[str]:
        return [name for name, flag in zip(self._names, self._behind, strict=True) if flag]

    def must_catch_up(self, name: str) -> bool:
        """False once a replica agrees with its source on every open key, so that none awaits it."""
        own = self._groups[self._names.index(name), self.open]
        sources = (
            self._groups[self._names.index(n), self.open] for n in self._topology.upstream(name)
        )
        return not any(np.array_equal(own, theirs) for theirs in sources)

    def hear(self, sightings: Mapping[str, Sighting]) -> None:
        for party, name in enumerate(self._names):
            self._behind[party] |= sightings[name].status == "behind"
            if sightings[name].status == "read":
                self._note_reading(party, sightings[name])
                self._next_states[name] = sightings[name].replication
            self._note_samples(party, sightings[name])
        self.is_waiting = any(each.status == "waiting" for each in sightings.values())
        if not self.is_waiting:
            self._end_step()
        if self._is_cut_short:
            self.is_done = True
            return
        self._clear()
        self.is_done = not len(self.open) or (not self.is_waiting and self._is_decided())

    def verdicts(self) -> Verdicts:
        present, cells = np.flatnonzero(~self._behind), self._cells
        differs = (self._groups != self._groups[:1]).any(axis=0)
        return Verdicts(
            [self._names[party] for party in present],
            self.behind,
            self.open,
            np.setdiff1d(np.flatnonzero(differs), self.open),
            self._groups[cells],
            self._steady() & np.bool_(not self._is_cut_short),
            self._has_moved[cells],
            self._versions[cells],
        )

    @property
    def _is_cut_short(self) -> bool:
        return bool(self._behind.any() and np.count_nonzero(~self._behind) < 2)

    @property
    def _cells(self) -> tuple[Indices, Indices]:
        """An index of the open keys, for the parties that are not behind."""
        return np.flatnonzero(~self._behind)[:, None], self.open

    def _note_reading(self, party: int, sighting: Sighting) -> None:
        own = party, self.open
        changed = (sighting.versions != self._versions[own]) | sighting.is_rewritten
        self._has_moved[own] |= changed & bool(self.steps)
        steps = np.where(changed, 0, self._steady_steps[own])
        self._steady_since[own] = np.where(steps, self._steady_since[own], sighting.at)
        self._steady_steps[own], self._read_at[party] = steps + 1, sighting.at
        self._versions[own], self._is_stamped[own] = sighting.versions, sighting.is_stamped
        if not self._is_strict:
            self._show(party, self.open, sighting.versions)

    def _note_samples(self, party: int, sighting: Sighting) -> None:
        keys, versions = sighting.sampled_keys, sighting.sampled_versions
        others = keys[versions != self._versions[party, keys]]
        self._is_disturbed[party, others] = self._has_moved[party, others] = True
        if not self._is_strict:
            self._show(party, keys, versions)

    def _end_step(self) -> None:
        self.steps += 1
        self.states = dict(self._next_states)
        self._steady_steps[self._is_disturbed] = 0
        self._is_disturbed[:] = False
        # A counter that is off by a few passes through the right values too, at other times.
        for party in range(len(self._names)) if self._is_strict else ():
            still = self.open[self._steady_steps[party, self.open] > 1]
            self._show(party, still, self._versions[party, still], self.steps)

    def _show(self, party: int, keys: Indices, versions: Words, step: int = 0) -> None:
        codes = versions + (keys.astype(np.uint64) + np.uint64(step << 40)) * np.uint64(_ODD)
        known, places = self._seen[party]
        stays = among(places.astype(np.uint64), self.open.astype(np.uint64))
        codes, firsts = np.unique(np.concatenate([known[stays], codes]), return_index=True)
        self._seen[party] = codes, np.concatenate([places[stays], keys])[firsts]

    def _clear(self) -> None:
        """Join the groups of the parties that have shown a version in common."""
        codes, keys = map(np.concatenate, zip(*self._seen, strict=True))
        parties = np.repeat(np.arange(len(self._names)), [len(own) for own, _ in self._seen])
        distinct, version = np.unique(codes, return_inverse=True)
        while True:
            groups, lowest = self._groups[parties, keys], np.full(len(distinct), len(self._names))
            np.minimum.at(lowest, version, groups)
            if (lowest[version] == groups).all():
                break
            np.minimum.at(self._groups, (parties, keys), lowest[version])
        groups = self._groups[self._cells]
        self.open = self.open[(groups != groups[:1]).any(axis=0)]

    def _steady(self) -> Mask:
        cells = self._cells
        steps = self._steady_steps[cells]
        lasted = self._read_at[~self._behind, None] - self._steady_since[cells] >= self._seconds
        if not self._topology.has_fences:
            return np.asarray(lasted & (steps > 1))
        # One party's reading lies between two of another's, which are a fence before and after it.
        spans = steps > 2 * self._topology.depth
        is_stamped = self._is_stamped[cells]
        all_proved = (spans & (is_stamped | (self._versions[cells] == 0))).all(axis=0)
        is_sure = is_stamped | all_proved | (steps >= STEPS_WITHOUT_STAMPS)
        return np.asarray(lasted & spans & is_sure)

    def _is_decided(self) -> bool:
        most = _MOST_STEPS if self._topology.has_fences else _MOST_STEPS_BY_TIME
        if self.steps >= most and self._read_at[~self._behind].min() >= 2 * self._seconds:
            return True
        groups, is_moving = self._groups[self._cells], ~self._steady()
        moving = np.where(is_moving, groups, -1).max(axis=0)
        is_one_group = ((groups == moving) | ~is_moving).all(axis=0)
        # A row may well keep changing on a primary. Elsewhere it gets time to come to rest.
        is_root = np.isin(self._names, self._topology.roots)[~self._behind]
        is_expected = (moving < 0) | (groups[is_root] == moving).any(axis=0)
        is_enough = is_expected | (self.steps >= STEPS_WITHOUT_STAMPS)
        has_steady_group = (groups != moving).any(axis=0)
        return bool((is_one_group & has_steady_group & is_enough).all())
