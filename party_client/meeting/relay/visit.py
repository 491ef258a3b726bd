"""One round with whichever watchers a group has."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass

from party_client.meeting.base import Acknowledgement, Offer
from party_client.meeting.membership import Membership
from party_client.meeting.relay.connection import FIRST_CONTACT_SECONDS, new_party, take_part
from party_client.meeting.relay.presence import Presence
from party_client.observer import Progress
from party_client.result.result import Result
from setrelay.errors import TimedOut
from setrelay.protocol.messages import Call, Have, Watch
from setrelay.transport.endpoint import Endpoint
from setrelay.transport.tasks import background

# After a restart of the relay, its watchers are back within this time.
_SECONDS_WITH_NO_WATCHER = 5
_STEP_SECONDS = 0.25


@dataclass
class Visit:
    """One round with a group's watchers. If `writes` is false, as under `diff`, nobody writes."""

    endpoint: Endpoint
    membership: Membership
    writes: bool
    _was_called: bool = False

    @contextlib.asynccontextmanager
    async def meet(
        self, offers: Sequence[Offer], progress: Progress, ack: Acknowledgement | None = None
    ) -> AsyncIterator[list[Result]]:
        [own] = offers
        terms, name = self.membership.with_settings(own.settings).terms, self.membership.name
        looks = None if self.writes else True
        watch = Watch(name=name, session=os.urandom(16), terms=terms, once=True, looks=looks)
        presence = Presence(self.endpoint, self.membership.group, lambda error: None)
        began, call = asyncio.get_running_loop().time(), None
        async with background(presence.keep()), contextlib.AsyncExitStack() as round_:
            while True:
                presence.tell(watch, Have(digest=own.index.digest, after=call.id if call else None))
                progress("waiting for the group's watchers")
                call = await self._next_call(presence, began)
                party = await new_party(self.membership.called(call), own)
                with contextlib.suppress(TimedOut):
                    taking_part = take_part(party, self.endpoint, progress, ack)
                    result = await round_.enter_async_context(taking_part)
                    break
            yield [result]

    async def _next_call(self, presence: Presence, began: float) -> Call:
        now, membership = asyncio.get_running_loop().time, self.membership
        while True:
            patience = membership.timeout
            if presence.others is None:
                patience = min(patience, FIRST_CONTACT_SECONDS)
            elif not (presence.others or self._was_called):
                patience = min(patience, _SECONDS_WITH_NO_WATCHER)
            if now() - began > patience:
                raise presence.failure or TimedOut(
                    f"no watcher of group '{membership.group}' came to a round",
                    "Check --group, or give --parties to meet parties that are not watching.",
                )
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_STEP_SECONDS):
                    await presence.await_call()
            if call := presence.take_call():
                self._was_called = True
                return call
