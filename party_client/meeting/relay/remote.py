"""A round through a relay, among parties that know their number."""

import contextlib
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass

from party_client.meeting.base import Acknowledgement, Offer
from party_client.meeting.membership import Membership
from party_client.meeting.relay.connection import new_party, take_part
from party_client.observer import Progress
from party_client.result.result import Result
from setrelay.transport.endpoint import Endpoint


@dataclass
class RemoteRelay:
    """A meeting through a relay at `endpoint`, with a fixed number of parties."""

    endpoint: Endpoint
    membership: Membership

    @contextlib.asynccontextmanager
    async def meet(
        self, offers: Sequence[Offer], progress: Progress, ack: Acknowledgement | None = None
    ) -> AsyncIterator[list[Result]]:
        party = await new_party(self.membership, *offers)
        async with take_part(party, self.endpoint, progress, ack) as result:
            yield [result]
