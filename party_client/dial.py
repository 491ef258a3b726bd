"""Opens a WebSocket to the relay, and says plainly why when it cannot."""

import asyncio
from dataclasses import dataclass

import aiohttp
from yarl import URL

from shared.codec import MAX_FRAME
from shared.errors import InputError, ProtocolError, SetRelayError, Unavailable
from shared.messages import HEARTBEAT_SECONDS, ROUTE
from shared.text import printable, reason

_CHECK_URL = "Check --relay, and that setrelay-server is running there."


@dataclass(frozen=True)
class Endpoint:
    """Where the relay is. As text it is the URL without any credentials."""

    url: URL

    @classmethod
    def parse(cls, text: str) -> "Endpoint":
        try:
            url = URL(text)
            valid = url.scheme in ("http", "https", "ws", "wss") and url.host and url.port
        except ValueError:
            valid = False
        if not valid:
            raise InputError("the relay's address is not a URL", "Write it as http://HOST:PORT.")
        return cls(url)

    def __str__(self) -> str:
        return printable(str(self.url.with_user(None).with_query(None)))


async def dial(
    session: aiohttp.ClientSession, endpoint: Endpoint, group: str, patience: float
) -> aiohttp.ClientWebSocketResponse:
    """Raises Unavailable where trying again may help."""
    url = endpoint.url.with_path(endpoint.url.path.rstrip("/") + ROUTE).with_query(group=group)
    try:
        async with asyncio.timeout(patience):
            return await session.ws_connect(
                url,
                heartbeat=HEARTBEAT_SECONDS,
                max_msg_size=MAX_FRAME,
                timeout=aiohttp.ClientWSTimeout(ws_close=2),
            )
    except TimeoutError:
        raise Unavailable(f"{endpoint} stayed silent when called", _CHECK_URL) from None
    except aiohttp.WSServerHandshakeError as error:
        raise _refusal(endpoint, error) from None
    except aiohttp.ClientConnectorError as error:
        cause = reason(error.os_error)
        raise Unavailable(f"cannot reach the relay at {endpoint}: {cause}", _CHECK_URL) from None
    except (aiohttp.ClientConnectionError, ConnectionError):
        raise Unavailable(f"{endpoint} closed the connection unanswered", _CHECK_URL) from None
    except aiohttp.ClientError:
        raise ProtocolError(f"{endpoint} is no relay: it does not speak HTTP", _CHECK_URL) from None


def _refusal(endpoint: Endpoint, error: aiohttp.WSServerHandshakeError) -> SetRelayError:
    if error.status in (502, 503, 504):
        return Unavailable(f"the relay at {endpoint} is down (HTTP {error.status})", _CHECK_URL)
    return ProtocolError(f"{endpoint} is no relay: it answered HTTP {error.status}", _CHECK_URL)
