"""Says, by a policy, which of the keys that were not cleared have drifted, and on which parties."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from party_client.settle.judge import Verdicts
from setrelay.algebra.keys import Indices, Mask


@dataclass(frozen=True)
class Drift:
    """For each key of some verdicts, whether it `is_drifted`. Otherwise it is unsettled.

    The other arrays have a row for each party. Its `leaders` entry is the party whose version
    stands for its own: parties that agree may have been read at different versions.
    """

    is_drifted: Mask
    is_wrong: Mask
    leaders: Indices


def drift_in(verdicts: Verdicts, truth: str | None, voters: int, roots: Sequence[str]) -> Drift:
    """Who is right: the `truth`, or a majority of the `voters`, or with 0 of those, no one."""
    groups, steady, parties = verdicts.groups, verdicts.is_steady, verdicts.parties
    count = len(parties)
    # The party that is furthest upstream leads its group, since it has the newest version.
    order = sorted(range(count), key=lambda p: (parties[p] != truth, parties[p] not in roots))
    leaders = np.zeros_like(groups)
    for party in reversed(order):
        leaders[groups == groups[party]] = party
    right = np.full(groups.shape[1], parties.index(truth) if truth in parties else -1)
    for party in range(count) if truth is None and voters else ():
        right[2 * (leaders == party).sum(axis=0) > voters] = party
    is_judged = right >= 0
    is_wrong = steady & (leaders != right)
    moving = np.where(steady, -1, leaders).max(axis=0, initial=-1)
    is_settled = ((leaders == moving) | steady).all(axis=0) & (leaders != moving).any(axis=0)
    if truth is not None and truth not in parties:
        is_settled[:] = False
    return Drift(
        np.where(is_judged, is_wrong.any(axis=0), is_settled),
        np.where(is_judged, is_wrong, True),
        np.where(is_judged & ~is_wrong, right, leaders),
    )


def leaders_seen_by(
    party: str, verdicts: Verdicts, drift: Drift
) -> Iterator[tuple[int, dict[str, str]]]:
    """Each drifted key's column, and the parties' leaders if that changes anyone's version."""
    parties, behind = verdicts.parties, verdicts.behind
    led = np.take_along_axis(verdicts.versions, drift.leaders, axis=0)
    is_moved = (led != verdicts.versions).any(axis=0) | bool(behind)
    for column in np.flatnonzero(drift.is_drifted).tolist() if party in parties else ():
        if not is_moved[column]:
            yield column, {}
            continue
        leaders = {n: parties[to] for n, to in zip(parties, drift.leaders[:, column], strict=True)}
        leaders |= dict.fromkeys(behind, leaders[parties[drift.is_wrong[:, column].argmin()]])
        # What a party holds itself cannot be changed, so it leads those that agree with it.
        yield column, {n: party if to == leaders[party] else to for n, to in leaders.items()}
