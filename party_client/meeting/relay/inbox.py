"""Buffers the frames that come from the relay."""

import asyncio

from setrelay.errors import ProtocolError, SetRelayError, Unavailable
from setrelay.transport.channel import Channel

_MAX_BUFFERED_BYTES = 32 << 20
_FRAME_OVERHEAD = 100


class Inbox:
    """A bounded queue of frames from the relay. After the last, `take` raises why they ended."""

    def __init__(self, channel: Channel, relay: str) -> None:
        self._channel, self._relay = channel, relay
        self._frames: asyncio.Queue[bytes | SetRelayError] = asyncio.Queue()
        self._bytes = 0
        self._taken = asyncio.Event()

    async def take(self) -> bytes:
        frame = await self._frames.get()
        if isinstance(frame, SetRelayError):
            raise frame
        self._bytes -= len(frame) + _FRAME_OVERHEAD
        self._taken.set()
        return frame

    async def fill(self) -> None:
        """Read until the channel ends. Keep this running, since reading also answers pings."""
        end: SetRelayError = Unavailable(
            f"lost the connection to the relay at {self._relay}",
            "Check the relay, and the network between here and there.",
        )
        try:
            while (frame := await self._channel.receive()) is not None:
                self._frames.put_nowait(frame)
                self._bytes += len(frame) + _FRAME_OVERHEAD
                while self._bytes > _MAX_BUFFERED_BYTES:
                    self._taken.clear()
                    await self._taken.wait()
        except ProtocolError:
            end = ProtocolError(f"{self._relay} is not a relay: it sent text", "Check --relay.")
        except SetRelayError as error:
            end = error
        self._frames.put_nowait(end)
