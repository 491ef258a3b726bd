"""The `Channel` over a WebSocket.

On a slow line a large frame can take minutes, with pings stuck behind it. So the receiver sends
receipts (unsolicited pongs) while its bytes arrive, and both ends know that it is moving.
"""

import asyncio
import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

from aiohttp import ClientWebSocketResponse, WSCloseCode, WSMsgType

from setrelay.errors import LimitExceeded, ProtocolError

if TYPE_CHECKING:
    from aiohttp import web

_RECEIPT = b"+"
_RECEIPT_SECONDS = 0.25
# Smaller messages, such as pings and statuses, flow even while a round makes no progress.
_BULK_BYTES = 1024


class WebSocketChannel:
    """A `Channel` over an aiohttp WebSocket opened with autoping off: `receive` answers pings."""

    def __init__(
        self,
        socket: "web.WebSocketResponse | ClientWebSocketResponse",
        transport: asyncio.BaseTransport | None,
    ) -> None:
        self._socket = socket
        self.moved_at = float("-inf")
        self._now = asyncio.get_running_loop().time
        self._bytes, self._since = 0, float("inf")
        self._receipt: asyncio.Task[None] | None = None
        if transport and (protocol := transport.get_protocol()) is not None:
            transport.set_protocol(cast(asyncio.Protocol, _Tap(protocol, self._count)))

    async def send(self, frame: bytes) -> None:
        await self._socket.send_bytes(frame)

    async def receive(self) -> bytes | None:
        while True:
            message = await self._socket.receive()
            if message.type is not WSMsgType.BINARY or len(message.data) < _BULK_BYTES:
                self._bytes, self._since = 0, float("inf")
            match message.type:
                case WSMsgType.BINARY:
                    return cast(bytes, message.data)
                case WSMsgType.PING:
                    await self._pong(message.data)
                case WSMsgType.PONG:
                    if message.data == _RECEIPT:
                        self.moved_at = self._now()
                case WSMsgType.TEXT:
                    raise ProtocolError("messages must be binary")
                case _ if self._socket.close_code == WSCloseCode.MESSAGE_TOO_BIG:
                    hint = "The relay's operator can raise --max-message."
                    raise LimitExceeded("a message was over the limit for its size", hint)
                case _:
                    return None

    async def close(self) -> None:
        await self._socket.close()

    def _count(self, size: int) -> None:
        now = self._now()
        self._bytes, self._since = self._bytes + size, min(self._since, now)
        if self._bytes >= _BULK_BYTES and now - self._since >= _RECEIPT_SECONDS:
            self._bytes, self._since, self.moved_at = 0, now, now
            if self._receipt is None or self._receipt.done():
                self._receipt = asyncio.create_task(self._pong(_RECEIPT))

    async def _pong(self, data: bytes) -> None:
        with contextlib.suppress(ConnectionError):
            await self._socket.pong(data)


class _Tap:
    """Wraps aiohttp's protocol to count bytes as they arrive; aiohttp reports only whole frames."""

    def __init__(self, protocol: Any, count: Callable[[int], None]) -> None:
        self._protocol, self._count = protocol, count

    def data_received(self, data: bytes) -> None:
        self._count(len(data))
        self._protocol.data_received(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._protocol, name)
