"""A watcher's loop: read, tell the relay, and wait for a change here or a call from there."""

import asyncio
import os
import time
from collections.abc import AsyncGenerator, Callable
from typing import NamedTuple, Protocol

from party_client.meeting.base import Acknowledgement, Offer
from party_client.meeting.membership import Membership
from party_client.meeting.relay.connection import new_party, take_part
from party_client.meeting.relay.presence import Presence
from party_client.result.result import Result
from party_client.run.warn_once import WarnOnce
from setrelay.errors import Refused, SetRelayError, TimedOut, Unavailable
from setrelay.protocol.messages import Call, Have, Watch
from setrelay.transport.endpoint import Endpoint
from setrelay.transport.tasks import background, first_of

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 60
# A missed round is retried without a warning, until the pause has grown to this.
_QUIET_PAUSE = 1


class RoundEffect(NamedTuple):
    """What a round did to a watched set."""

    has_written: bool
    is_settled: bool


class WatchedSet(Protocol):
    """A set that a watcher keeps in step. `offer` and `apply` take turns on a worker thread."""

    follows: str | None
    newest: str | None

    def offer(self) -> Offer:
        """The set as it is now."""

    def apply(self, result: Result, began: float) -> RoundEffect:
        """Write the result of the last offer. `began` is when its round began."""

    async def change(self) -> None:
        """Wait until the set may have changed since it was last offered."""


class Watcher:
    """Joins every round of a group, and calls `on_start` once the relay has accepted it.

    An error ends it only at the start. Later ones are warnings, and it tries again.
    """

    def __init__(
        self,
        watched: WatchedSet,
        endpoint: Endpoint,
        membership: Membership,
        warnings: WarnOnce,
        on_start: Callable[[], None] = lambda: None,
    ) -> None:
        self._watched, self._endpoint, self._membership = watched, endpoint, membership
        self._warnings, self._on_start = warnings, [on_start]
        self._presence = Presence(endpoint, membership.group, self._note_link)
        self._session = os.urandom(16)
        self._after: int | None = None
        self._is_troubled = False
        self._pause, self._retry_at = _FIRST_PAUSE, float("inf")
        self._now = asyncio.get_running_loop().time

    async def rounds(self) -> AsyncGenerator[Result, None]:
        own: Offer | None = await asyncio.to_thread(self._watched.offer)
        async with background(self._presence.keep()):
            while True:
                if own:
                    watch = self._watch(own)
                again = self._now() >= self._retry_at
                self._retry_at = float("inf") if again else self._retry_at
                have = Have(
                    digest=own.index.digest if own else None,
                    after=self._after,
                    again=bool(again and own) or None,
                    troubled=self._is_troubled or None,
                    features=self._membership.feature_digests(own.features) if own else None,
                )
                self._presence.tell(watch, have)
                await first_of(self._presence.await_call(), self._watched.change(), self._retry())
                if call := self._presence.take_call():
                    self._after = call.id
                    if own and (result := await self._join(call, own)):
                        yield result
                own = None  # Two copies of a large set need not be in memory at once.
                own = await self._offer()

    async def _offer(self) -> Offer | None:
        try:
            own = await asyncio.to_thread(self._watched.offer)
        except SetRelayError as error:
            self._warnings.about("source", error)
            self._retry_later()
            return None
        self._warnings.about("source", None)
        return own

    async def _join(self, call: Call, own: Offer) -> Result | None:
        result, began, ack = None, time.time(), Acknowledgement()
        try:
            party = await new_party(self._membership.called(call), own)
            async with take_part(party, self._endpoint, lambda text: None, ack) as result:
                if call.look:
                    return None
                applied = await asyncio.to_thread(self._watched.apply, result, began)
                ack.in_step = applied.is_settled
        except SetRelayError as error:
            is_passing = isinstance(error, TimedOut | Unavailable) and self._pause < _QUIET_PAUSE
            if not is_passing:
                self._warnings.about("round", error)
                self._is_troubled = True
            # A refused plan would be refused again, until some set has changed.
            if not (result and isinstance(error, Refused)):
                self._retry_later()
            return None
        self._warnings.about("round", None)
        self._is_troubled, self._pause = not applied.is_settled, _FIRST_PAUSE
        # Ask for another round after a write, in case it is reversed before the next reading.
        self._retry_at = self._now() if applied.has_written else float("inf")
        return result

    def _retry_later(self) -> None:
        self._retry_at, self._pause = (
            self._now() + self._pause,
            min(2 * self._pause, _LONGEST_PAUSE),
        )

    async def _retry(self) -> None:
        while (left := self._retry_at - self._now()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(min(left, 86400))

    def _watch(self, own: Offer) -> Watch:
        return Watch(
            name=self._membership.name,
            session=self._session,
            terms=self._membership.with_settings(own.settings).terms,
            follows=self._watched.follows,
            newest=self._watched.newest,
        )

    def _note_link(self, error: SetRelayError | None) -> None:
        self._warnings.about("relay", error)
        while self._on_start and error is None:
            self._on_start.pop()()
