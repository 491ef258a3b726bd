"""A watcher's standing connection, on which it reports its set and is called to rounds."""

import asyncio
import contextlib
import random
from collections.abc import Callable

from party_client.meeting.relay.inbox import Inbox
from setrelay.errors import ProtocolError, SetRelayError, Unavailable
from setrelay.protocol import codec
from setrelay.protocol import messages as m
from setrelay.transport.channel import Channel
from setrelay.transport.dial import dial
from setrelay.transport.endpoint import Endpoint
from setrelay.transport.tasks import background, first_of

_DIAL_SECONDS = 10
# A relay that is back within a few tries has only restarted.
_QUIET_PAUSE, _LONGEST_PAUSE = 1, 3


class Presence:
    """Keeps a watcher connected to the relay, for as long as `keep` runs.

    `on_change` is called with each lasting failure, and with None on every successful connection.
    """

    def __init__(
        self, endpoint: Endpoint, group: str, on_change: Callable[[SetRelayError | None], None]
    ) -> None:
        self._endpoint, self._group, self._on_change = endpoint, group, on_change
        self.others: int | None = None  # how many were watching when this one last connected
        self.failure: SetRelayError | None = None
        self._watch: m.Watch | None = None
        self._have = m.Have()
        self._call: m.Call | SetRelayError | None = None
        self._changed, self._called = asyncio.Event(), asyncio.Event()
        self._pause = 0.1
        # A relay with a new store gives the same ids again.
        self._owes_answer = False

    def tell(self, watch: m.Watch, have: m.Have) -> None:
        if have.again or self._owes_answer or (watch, have) != (self._watch, self._have):
            self._watch, self._have, self._owes_answer = watch, have, False
            self._changed.set()

    async def await_call(self) -> None:
        await self._called.wait()

    def take_call(self) -> m.Call | None:
        """The pending call, if any. Raises the error if the relay never admitted this watcher."""
        call, self._call = self._call, None
        self._called.clear()
        if isinstance(call, SetRelayError):
            raise call
        self._owes_answer |= call is not None
        return call

    async def keep(self) -> None:
        await self._changed.wait()
        while True:
            try:
                async with dial(self._endpoint, self._group, _DIAL_SECONDS) as channel:
                    inbox = Inbox(channel, str(self._endpoint))
                    async with background(inbox.fill()):
                        await first_of(self._listen(inbox), self._speak(channel))
            except SetRelayError as error:
                if self.others is None and not isinstance(error, Unavailable):
                    return self._deliver(error)
                self.failure = error
                if self._pause >= _QUIET_PAUSE or not isinstance(error, Unavailable):
                    self._on_change(error)
            self._call = None
            await asyncio.sleep(self._pause * random.uniform(0.5, 1))
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    async def _speak(self, channel: Channel) -> None:
        """Send the watcher's reports. Returns when its terms change: that takes a new channel."""
        watch = self._watch
        assert watch
        with contextlib.suppress(ConnectionError):
            await channel.send(codec.encode(watch))
            while watch == self._watch:
                self._changed.clear()
                await channel.send(codec.encode(self._have))
                await self._changed.wait()
            return
        await asyncio.Future()  # The inbox reports the loss, after any error from the relay.

    async def _listen(self, inbox: Inbox) -> None:
        while True:
            match codec.decode(m.FROM_RELAY, await inbox.take()):
                case m.Watched(others=others):
                    self.others, self.failure, self._pause = others, None, 0.1
                    self._on_change(None)
                case m.Call() as call:
                    self._deliver(call)
                case m.Failure(code=ProtocolError.code, cause=cause) if "tag 'watch'" in cause:
                    raise ProtocolError(
                        f"the relay at {self._endpoint} is too old to have watchers",
                        "Upgrade it, or use sync with --parties.",
                    )
                case m.Failure() as failure:
                    raise failure.error()
                case other:
                    raise ProtocolError(f"the relay sent '{other.type}' to a watcher")

    def _deliver(self, call: m.Call | SetRelayError) -> None:
        self._call = call
        self._called.set()
