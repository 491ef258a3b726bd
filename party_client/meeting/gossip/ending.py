"""What follows a complete summary: fetch the items, vote on the union's digest, and finish."""

from party_client.meeting.gossip.ballot import Ballot
from party_client.meeting.gossip.item_pool import ItemPool
from party_client.meeting.gossip.view import View
from setrelay.protocol.limits import Limits


class Ending:
    """The last phase of a gossip run. It is valid until the view's `resets` changes."""

    def __init__(self, view: View, limits: Limits) -> None:
        assert view.rumour
        self.resets = view.resets
        self.overfull = view.rumour.overfull
        self.ballot = Ballot(view.rumour, view.attempt)
        self.pool = ItemPool(view, limits)
        self._role = view.role
        self._took_part = False

    @property
    def decided(self) -> bool:
        """Whether all parties agree, in a run that is this node's own.

        A forwarder that started after the last vote has only met a straggler of an earlier run.
        """
        in_time = not self._role.items and self.ballot.voted_at >= self._role.started
        return self.ballot.unanimous and (self._took_part or in_time)

    @property
    def needs_items(self) -> bool:
        return bool(self.pool.lacking) and (bool(self._role.items) or not self.ballot.unanimous)

    def vote(self, now: int) -> None:
        """Vote if this node is a party that has all it lacked. Raises Disagreement."""
        if self._took_part:
            return
        if not self._role.items:
            self._took_part = not self.ballot.unanimous
        elif not self.pool.lacking:
            # Even a failure needs everyone's vote, or it might come from a run that has ended.
            digest = bytes(16) if self.overfull else self.pool.union_digest()
            self.ballot.vote(self._role.membership.name, digest, now)
            self._took_part = True
