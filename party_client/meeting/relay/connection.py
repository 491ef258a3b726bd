"""Takes a party through a round: connects, carries frames, keeps time, and reconnects."""

import asyncio
import contextlib
import os
import random
import time
from collections.abc import AsyncIterator
from functools import partial

from party_client.meeting.base import Acknowledgement, Offer
from party_client.meeting.membership import Membership
from party_client.meeting.relay.inbox import Inbox
from party_client.meeting.relay.party import Party
from party_client.observer import Progress
from party_client.result.result import Result
from setrelay.errors import LimitExceeded, SetRelayError, TimedOut, Unavailable
from setrelay.protocol.codec import some_frames
from setrelay.protocol.messages import Done, Failure, Leave, Overdue
from setrelay.text import listing
from setrelay.transport.channel import Channel, unless_stalled
from setrelay.transport.dial import dial
from setrelay.transport.endpoint import Endpoint
from setrelay.transport.tasks import background

FIRST_CONTACT_SECONDS = 20
_DIAL_SECONDS = 10
_GRACE_SECONDS = 10
_MAX_IDLE_CONNECTIONS = 100
_LIGHT_BYTES = 1 << 15


async def new_party(membership: Membership, own: Offer) -> Party:
    membership = membership.with_settings(own.settings)
    return await asyncio.to_thread(Party, membership, own, os.urandom(16), now=time.time())


@contextlib.asynccontextmanager
async def take_part(
    party: Party, endpoint: Endpoint, progress: Progress, ack: Acknowledgement | None = None
) -> AsyncIterator[Result]:
    """Take `party` through a round, and yield the verified result.

    The result is acknowledged even if the block raises SetRelayError, so that the next run joins
    the others' next round. After any other exception the relay keeps it for a rerun.
    """
    conversation = _Conversation(party, endpoint, progress)
    async with await conversation.until_result():
        assert party.result
        try:
            yield party.result
        except SetRelayError:
            await conversation.acknowledge(in_step=False)
            raise
        await conversation.acknowledge(ack.in_step if ack else None)


class _Conversation:
    """One party's exchange with a relay for one round, over as many connections as it takes.

    The timeout covers the wait for all parties, and after that each wait for progress.
    """

    _channel: Channel
    _inbox: Inbox

    def __init__(self, party: Party, endpoint: Endpoint, progress: Progress) -> None:
        self._party = party
        self._endpoint = endpoint
        self._progress = progress
        self._now = asyncio.get_running_loop().time
        self._timeout = party.membership.timeout
        self._deadline = self._now() + self._timeout

    async def until_result(self) -> contextlib.AsyncExitStack:
        """Connect, and reconnect, until there is a result. Returns the open connection."""
        party = self._party
        # A relay that was never reached is more likely a wrong address than a restart.
        give_up = self._now() + FIRST_CONTACT_SECONDS
        pause, idle_connections = 0.1, 0
        reached: object = None
        while True:
            try:
                async with contextlib.AsyncExitStack() as connection:
                    await self._connect(connection, returning=reached is not None)
                    give_up = float("inf")
                    try:
                        await self._converse()
                        return connection.pop_all()
                    except BaseException as error:
                        await self._leave(error)
                        moved_at = self._channel.moved_at
                        self._deadline = max(self._deadline, moved_at + self._timeout)
                        if party.welcome or moved_at > 0:
                            now_at = (party.status and party.status.step, party.received)
                            idle_connections = idle_connections + 1 if now_at == reached else 0
                            reached, pause = now_at, 0.1
                        raise
            except Unavailable as error:
                left = min(give_up, self._deadline) - self._now()
                if left <= 0 or idle_connections >= _MAX_IDLE_CONNECTIONS:
                    raise
                self._progress(f"{error.cause}; trying again")
                await asyncio.sleep(min(left, pause * random.uniform(0.5, 1)))
                pause = min(2 * pause, 3)

    async def acknowledge(self, in_step: bool | None) -> None:
        """Send `Done`, and wait for the relay to store it and close the connection."""
        with contextlib.suppress(SetRelayError, TimeoutError):
            async with asyncio.timeout(_GRACE_SECONDS):
                await self._send(self._party.say(Done(in_step=in_step)))
                while True:
                    await self._inbox.take()

    async def _connect(self, connection: contextlib.AsyncExitStack, returning: bool) -> None:
        patience = min(_DIAL_SECONDS, max(1, self._deadline - self._now()))
        call = dial(self._endpoint, self._party.membership.group, patience)
        try:
            self._channel = await connection.enter_async_context(call)
        except LimitExceeded as error:
            # After a restart all parties return at once, so a member waits rather than fails.
            raise Unavailable(error.cause, error.hint) if returning else error from None
        self._inbox = Inbox(self._channel, str(self._endpoint))
        await connection.enter_async_context(background(self._inbox.fill()))

    async def _leave(self, why: BaseException) -> None:
        if not isinstance(why, Unavailable):
            failure = Failure.of(why) if isinstance(why, LimitExceeded) else None
            with contextlib.suppress(ConnectionError, TimeoutError):
                async with asyncio.timeout(2):
                    await self._channel.send(self._party.say(Leave(failure=failure)))

    async def _converse(self) -> None:
        party = self._party
        await self._send(party.hello())
        while party.result is None:
            replies, more = party.hear(frame := await self._next_frame()), True
            # Among many parties in one process, switching threads would cost more than this.
            is_light = party.is_light and len(frame) <= _LIGHT_BYTES
            while more:
                work = partial(some_frames, replies)
                some, more = work() if is_light else await asyncio.to_thread(work)
                for reply in some:
                    await self._send(reply)
            if party.status:
                self._progress(self._describe())
                if party.status.stage != "gathering":
                    self._deadline = self._now() + self._timeout

    async def _next_frame(self) -> bytes:
        try:
            return await self._receive(self._timeout, self._deadline)
        except TimeoutError:
            return await self._ask_for_verdict()

    async def _ask_for_verdict(self) -> bytes:
        """At the timeout the relay closes the round with a quorum, or says who is to blame."""
        party = self._party
        if party.status:
            await self._send(party.say(Overdue(step=party.status.step)))
        try:
            return await self._receive(_GRACE_SECONDS if party.status else 1)
        except TimeoutError:
            raise TimedOut(
                f"the relay at {self._endpoint} took the connection but stayed silent",
                "Check the relay, or raise --timeout.",
            ) from None

    async def _receive(self, patience: float, deadline: float | None = None) -> bytes:
        return await unless_stalled(self._channel, self._inbox.take(), patience, deadline)

    async def _send(self, frame: bytes) -> None:
        patience = max(self._timeout, _GRACE_SECONDS)
        # The inbox reports a lost connection, after any error that the relay sent first.
        with contextlib.suppress(ConnectionError):
            try:
                await unless_stalled(self._channel, self._channel.send(frame), patience)
            except TimeoutError:
                raise Unavailable(f"the relay at {self._endpoint} stopped reading") from None

    def _describe(self) -> str:
        status, parties = self._party.status, self._party.membership.terms.parties
        assert status
        if status.stage == "gathering":
            awaited = listing(status.awaited, total=parties - status.present)
            return f"waiting for {awaited} ({status.present} of {parties} parties here)"
        doing = "comparing sketches" if status.stage == "comparing" else "exchanging items"
        return f"{doing}, waiting for {listing(status.awaited)}" if status.awaited else doing
