"""The frames that have come from the relay, and then why no more will."""

import asyncio

import aiohttp

from setrelay.errors import LimitExceeded, ProtocolError, SetRelayError, Unavailable
from setrelay.transport.endpoint import Endpoint
from setrelay.transport.link import Link

_BYTES_IN_HAND = 32 << 20
_BYTES_TO_HOLD_A_FRAME = 100


class Inbox:
    """`fill` runs while the party computes, uploads and writes, since it also answers pings."""

    def __init__(self, link: Link, endpoint: Endpoint) -> None:
        self._link, self._endpoint = link, endpoint
        self._frames: asyncio.Queue[bytes | SetRelayError] = asyncio.Queue()
        self._bytes = 0
        self._taken = asyncio.Event()

    async def take(self) -> bytes:
        frame = await self._frames.get()
        if isinstance(frame, SetRelayError):
            raise frame
        self._bytes -= len(frame) + _BYTES_TO_HOLD_A_FRAME
        self._taken.set()
        return frame

    async def fill(self) -> None:
        while (message := await self._link.receive()).type is aiohttp.WSMsgType.BINARY:
            self._frames.put_nowait(message.data)
            self._bytes += len(message.data) + _BYTES_TO_HOLD_A_FRAME
            while self._bytes > _BYTES_IN_HAND:
                self._taken.clear()
                await self._taken.wait()
        self._frames.put_nowait(self._why_it_ended(message.type))

    def _why_it_ended(self, last: aiohttp.WSMsgType) -> SetRelayError:
        if last is aiohttp.WSMsgType.TEXT:
            return ProtocolError(f"{self._endpoint} is no relay: it sent text", "Check --relay.")
        if self._link.socket.close_code == aiohttp.WSCloseCode.MESSAGE_TOO_BIG:
            return LimitExceeded(
                "a message was over the limit for its size",
                "The relay's operator can raise --max-message.",
            )
        return Unavailable(
            f"lost the connection to the relay at {self._endpoint}",
            "Check the relay, and the network between here and there.",
        )
