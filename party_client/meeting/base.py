"""The one interface behind which the ways to meet the other parties look alike."""

from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from party_client.meeting.membership import Membership, make_membership
from party_client.observer import Progress
from party_client.options import RoundOptions
from party_client.result.result import Result
from party_client.run.reading import Loaded
from setrelay.errors import InputError
from setrelay.transport.files import read_small


class Meeting(Protocol):
    """It checks its options when it is made, so that a bad one need not wait for a long read."""

    membership: Membership

    def meet(
        self, sets: Sequence[Loaded], progress: Progress
    ) -> AbstractAsyncContextManager[list[Result]]:
        """Gives each set's verified result. The others are told when the block has ended well."""


def membership_from(options: RoundOptions, is_party: bool = True) -> Membership:
    """With no count of the parties, it is a watcher's, or that of one who meets the watchers."""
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
