"""Reaches an http:// address through a proxy by CONNECT, as aiohttp does for https:// alone.

Many proxies pass on a plain request without the headers that make it a WebSocket.
"""

import asyncio
import base64
import re
from typing import Any

import aiohttp
from aiohttp.client_proto import ResponseHandler
from yarl import URL

_STATUS = re.compile(rb"HTTP/1\.[01] (\d{3})")


class TunnelRefused(Exception):
    """The proxy answered CONNECT with this HTTP status."""

    def __init__(self, status: int) -> None:
        self.status = status


class Tunnel(aiohttp.BaseConnector):
    """An aiohttp connector that opens each connection through a proxy's CONNECT."""

    def __init__(self, proxy: URL) -> None:
        super().__init__(force_close=True)
        self._proxy = proxy
        # A writer that is collected closes its transport.
        self._writers: list[asyncio.StreamWriter] = []

    async def _create_connection(
        self, req: aiohttp.ClientRequest, traces: Any, timeout: Any
    ) -> ResponseHandler:
        if req.is_ssl():  # after a redirect
            raise TunnelRefused(405)
        proxy = self._proxy
        try:
            reader, writer = await asyncio.open_connection(
                proxy.raw_host, proxy.port, ssl=proxy.scheme == "https" or None
            )
        except OSError as error:
            raise aiohttp.ClientProxyConnectionError(req.connection_key, error) from None
        self._writers.append(writer)
        try:
            writer.write(self._request(req.url))
            found = _STATUS.match(await _head(reader))
            if (status := int(found[1]) if found else 502) != 200:
                raise TunnelRefused(status)
            writer.transport.set_protocol(protocol := self._factory())
            protocol.connection_made(writer.transport)
        except BaseException:
            writer.close()
            raise
        return protocol

    def _request(self, url: URL) -> bytes:
        target, proxy = f"{url.host_subcomponent}:{url.port}", self._proxy
        lines = [f"CONNECT {target} HTTP/1.1", f"Host: {target}"]
        if proxy.user is not None:
            login = base64.b64encode(f"{proxy.user}:{proxy.password or ''}".encode())
            lines.append(f"Proxy-Authorization: Basic {login.decode()}")
        return "\r\n".join([*lines, "", ""]).encode()


async def _head(reader: asyncio.StreamReader) -> bytes:
    try:
        return await reader.readuntil(b"\r\n\r\n")
    except (asyncio.IncompleteReadError, asyncio.LimitOverrunError):
        return b""
