"""A round among sources of this process. The relay's own machine serves it, with no socket."""

import asyncio
import contextlib
import os
import time
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from party_client.meeting.base import Acknowledgement, Offer
from party_client.meeting.membership import Membership, local_name
from party_client.meeting.relay.party import Party
from party_client.observer import Progress
from party_client.result.result import Result
from relay_server.rounds.direct import DirectRelay, Said
from setrelay.errors import InputError, ProtocolError, Refused, Unavailable
from setrelay.protocol.codec import MAX_FRAME
from setrelay.protocol.limits import MAX_ITEM, MAX_TRANSFER, Limits

# The sources are the user's own, so only the protocol's ceilings apply.
_LIMITS = Limits(max_message=MAX_FRAME, max_item=MAX_ITEM, max_transfer=MAX_TRANSFER)


@dataclass
class LocalRelay:
    """A meeting of several sources in this process."""

    membership: Membership

    @contextlib.asynccontextmanager
    async def meet(
        self, offers: Sequence[Offer], progress: Progress, ack: Acknowledgement | None = None
    ) -> AsyncIterator[list[Result]]:
        """The parties join in the sources' order, so the owners follow it."""
        if len({local_name(own.name) for own in offers}) < len(offers):
            raise InputError("two sources have the same name", "Name each source once.")
        progress("comparing")
        with ThreadPoolExecutor(os.cpu_count()) as cores:
            relay = DirectRelay(self.membership.group, _LIMITS, os.urandom, cores.map)
            parties = await asyncio.to_thread(lambda: list(cores.map(self._party, offers)))
            said: list[Said] = [[party.hello()] for party in parties]

            def turn() -> list[Said]:
                if not (any(heard := relay.turn(said)) or relay.is_at_work):
                    raise ProtocolError("the round has stalled", "Please report this bug.")
                return list(cores.map(_replies, parties, heard))

            # A turn at a time, so that an interrupt need not wait for the whole round.
            while not all(party.result for party in parties):
                said = await asyncio.to_thread(turn)
        results = [party.result for party in parties if party.result]
        yield results

    def _party(self, own: Offer) -> Party:
        membership = replace(self.membership, name=local_name(own.name)).with_settings(own.settings)
        return Party(membership, own, os.urandom(16), now=time.time())


def _replies(party: Party, frames: list[bytes]) -> Said:
    try:
        return [reply for frame in frames for reply in party.hear(frame)]
    except Unavailable:  # It needs the result again, with its keys.
        return [None, party.hello()]
    except Refused as error:
        raise Refused(f"{party.membership.name}: {error.cause}", error.hint) from None
