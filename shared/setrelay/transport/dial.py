"""Opens a WebSocket to a relay or a neighbour."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

import aiohttp
from aiohttp import hdrs
from yarl import URL

from setrelay.errors import ProtocolError, Unavailable
from setrelay.protocol.codec import MAX_FRAME
from setrelay.protocol.messages import HEARTBEAT_SECONDS
from setrelay.transport.channel import Channel
from setrelay.transport.dial_errors import after_redirect, explain, proxy_refusal
from setrelay.transport.endpoint import Endpoint
from setrelay.transport.tls import SystemTrust
from setrelay.transport.tunnel import Tunnel, TunnelRefused
from setrelay.transport.websocket import WebSocketChannel

_NO_TUNNELS = (400, 403, 405, 501)
_SYSTEM = SystemTrust()


@contextlib.asynccontextmanager
async def dial(endpoint: Endpoint, group: str, patience: float) -> AsyncIterator[Channel]:
    """Open a channel for the length of the block. Raises Unavailable if a retry may help."""
    async with contextlib.AsyncExitStack() as stack:
        try:
            async with asyncio.timeout(patience):
                channel = await _open(stack, endpoint, group)
        except TimeoutError:
            hint = endpoint.expected.hint
            raise Unavailable(f"{endpoint} stayed silent when called", hint) from None
        stack.push_async_callback(channel.close)
        yield channel


async def _open(stack: contextlib.AsyncExitStack, endpoint: Endpoint, group: str) -> Channel:
    if endpoint.proxy is None or endpoint.url.scheme == "https":
        return await _Attempt(endpoint).connect(stack, group, None)
    try:
        return await _Attempt(endpoint).connect(stack, group, Tunnel(endpoint.proxy))
    except TunnelRefused as refused:
        # Some proxies tunnel only to port 443, but do pass on a plain WebSocket.
        if refused.status in _NO_TUNNELS:
            with contextlib.suppress(ProtocolError):
                return await _Attempt(endpoint).connect(stack, group, None)
        raise proxy_refusal(endpoint, refused.status) from None


class _Attempt:
    """One attempt to open the WebSocket. It records the transport and any redirect."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._transport: asyncio.Transport | None = None
        self._redirect: URL | None = None

    async def connect(
        self, stack: contextlib.AsyncExitStack, group: str, tunnel: Tunnel | None
    ) -> Channel:
        endpoint, url = self._endpoint, self._endpoint.url
        session = aiohttp.ClientSession(connector=tunnel, middlewares=[self._middleware])
        await stack.enter_async_context(session)
        try:
            socket = await session.ws_connect(
                url.with_path(url.path.rstrip("/") + endpoint.expected.route) % {"group": group},
                headers={"Authorization": f"Bearer {endpoint.token}"} if endpoint.token else None,
                ssl=endpoint.trust or _SYSTEM.context,
                proxy=None if tunnel else endpoint.proxy,
                autoping=False,
                heartbeat=HEARTBEAT_SECONDS,
                max_msg_size=MAX_FRAME,
                timeout=aiohttp.ClientWSTimeout(ws_close=2),
            )
        except (aiohttp.ClientError, OSError) as error:
            failure = explain(endpoint, error)
            if self._redirect:
                failure = after_redirect(endpoint, self._redirect, failure)
            raise failure from None
        return WebSocketChannel(socket, self._transport)

    async def _middleware(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        endpoint = self._endpoint
        if not endpoint.trust and (request.is_ssl() or endpoint.proxy):
            await asyncio.to_thread(_SYSTEM.fill)
        response = await send(request)
        self._transport = response.connection.transport if response.connection else None
        if 300 <= response.status < 400 and hdrs.LOCATION in response.headers:
            with contextlib.suppress(ValueError):
                self._redirect = request.url.join(URL(response.headers[hdrs.LOCATION]))
        return response
