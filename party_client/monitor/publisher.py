"""Shows a monitor's findings on the relay's status page, as the difference of a round."""

import hashlib
from collections.abc import Sequence
from itertools import islice

from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.base import Acknowledgement, Offer
from party_client.meeting.membership import Membership
from party_client.monitor.findings import MAX_LISTED, Findings
from party_client.monitor.memory import CHECKS_BETWEEN_REVIEWS
from party_client.result.result import Result
from party_client.settle.exchange import Exchange


class Publisher:
    """Holds such a round when the findings change, and now and then for a relay that restarted."""

    def __init__(self, membership: Membership) -> None:
        self._membership = membership
        self._published: Findings | None = None
        self._checks_since = 0

    def publish(self, findings: Findings, exchange: Exchange) -> None:
        self._checks_since += 1
        if findings == self._published and self._checks_since < CHECKS_BETWEEN_REVIEWS:
            return
        is_wrong = any(self._membership.name in wrong for wrong in findings.drifted.values())

        def acknowledge(results: Sequence[Result], ack: Acknowledgement) -> None:
            ack.in_step = None if findings.state == "inconclusive" else not is_wrong

        index = LocalIndex(batches_of(self._items(findings)), self._membership.salt)
        exchange.meet([Offer(index, {"command": "monitor"})], acknowledge)
        self._published, self._checks_since = findings, 0

    def _items(self, findings: Findings) -> list[bytes]:
        """Each drifted key is an item that the wrong parties lack."""
        name, parties = self._membership.name, self._membership.terms.parties
        listed = dict(islice(findings.drifted.items(), MAX_LISTED))
        right = (key for key, wrong in listed.items() if name not in wrong)
        items = [
            hashlib.blake2b(key, key=self._membership.salt, digest_size=8).digest() for key in right
        ]
        has_right_party = any(len(wrong) < parties for wrong in listed.values())
        # With no difference at all, the relay would take every party to be in step.
        return items if findings.state == "equal" or has_right_party else [name.encode()]
