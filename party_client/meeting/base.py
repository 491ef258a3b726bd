"""What a meeting is: a way to bring this party's set together with the others'."""

from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Protocol

from party_client.meeting.membership import Membership, make_membership
from party_client.meeting.offer import Offer
from party_client.observer import Progress
from party_client.options import RoundOptions
from party_client.result.result import Result
from setrelay.errors import InputError
from setrelay.transport.files import read_small

__all__ = ["Acknowledgement", "Meeting", "Offer", "membership_from"]


@dataclass
class Acknowledgement:
    """What a party tells the relay when it has finished with a result. The caller fills it in.

    `in_step` says whether it has applied everything. If that stays None, the relay does not know.
    """

    in_step: bool | None = None


class Meeting(Protocol):
    """A way to meet. It checks its options when it is made, before any source is read."""

    membership: Membership

    def meet(
        self, offers: Sequence[Offer], progress: Progress, ack: Acknowledgement | None = None
    ) -> AbstractAsyncContextManager[list[Result]]:
        """Gives each set's verified result. The others are told when the block has ended well.

        A relay is then sent `ack`, as the block has left it. If the block raises SetRelayError,
        the relay is told that this party is not in step.
        """


def membership_from(options: RoundOptions, is_party: bool = True) -> Membership:
    """The options' membership. Without --parties, it is for a round with the group's watchers."""
    assert options.group is not None
    if options.parties is None and options.quorum is not None:
        raise InputError("--quorum needs --parties", "Watchers go on without the absent anyway.")
    secret_file = options.secret_file
    secret = read_small(secret_file, "--secret-file").strip() if secret_file else None
    terms = (
        1 if options.parties is None else options.parties,
        options.capacity,
        options.quorum,
        options.timeout,
    )
    return make_membership(options.group, options.name, *terms, secret, is_party)
