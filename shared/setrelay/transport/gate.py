"""Decides, before any other work, whether a request may become a WebSocket."""

import ipaddress
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from aiohttp import hdrs, web

from setrelay.errors import Refused, SetRelayError
from setrelay.protocol.fields import check_name
from setrelay.protocol.limits import Limits
from setrelay.protocol.messages import HEARTBEAT_SECONDS
from setrelay.transport.channel import Channel
from setrelay.transport.rate import AddressRates
from setrelay.transport.tokens import VARIABLE, MayBe, Tokens, bearer
from setrelay.transport.websocket import WebSocketChannel

# A client's WebSocket library shows it a refusal's headers, but not its body.
CAUSE, HINT = "Setrelay-Cause", "Setrelay-Hint"


class Caller(NamedTuple):
    """An admitted request: its group, and a test of which party names its token allows."""

    group: str
    may_be: MayBe


Handler = Callable[[Caller, Channel], Awaitable[None]]


class Gate:
    """Checks a request's rate, origin and token, and then serves it as a channel."""

    def __init__(self, tokens: Tokens, limits: Limits, serve: Handler) -> None:
        self._tokens = tokens
        self._limits = limits
        self._serve = serve
        self._rates = AddressRates(limits.max_rate)
        self._open = 0

    async def admit(
        self, request: web.Request, on_upgrade: Callable[[], None]
    ) -> web.StreamResponse:
        caller = self._check(request)
        socket = web.WebSocketResponse(
            heartbeat=HEARTBEAT_SECONDS,
            max_msg_size=self._limits.max_message,
            compress=False,
            autoping=False,
            timeout=2,
        )
        self._open += 1
        try:
            try:
                await socket.prepare(request)
            except ConnectionError:  # The caller has gone, or was dropped to make room.
                return web.Response(status=web.HTTPRequestTimeout.status_code)
            on_upgrade()
            await self._serve(caller, WebSocketChannel(socket, request.transport))
        finally:
            self._open -= 1
        return socket  # aiohttp closes it

    def _check(self, request: web.Request) -> Caller:
        if not self._rates.take(request.remote or "", time.monotonic()):
            raise _refusal(web.HTTPTooManyRequests, self._limits.exceeded("max_rate"))
        if self._from_another_site(request):
            raise _refusal(web.HTTPForbidden, Refused("another site's page may not connect"))
        group = request.query.get("group", "")
        token = bearer(request.headers.get(hdrs.AUTHORIZATION, ""))
        if self._tokens and not self._tokens.allow(group, token):
            cause = "the token is not valid for this group" if token else "a token is needed"
            refusal = _refusal(web.HTTPUnauthorized, Refused(cause, f"Set {VARIABLE}."))
            refusal.headers[hdrs.WWW_AUTHENTICATE] = "Bearer"
            raise refusal
        try:
            check_name(group)
        except ValueError as error:
            raise _refusal(web.HTTPBadRequest, Refused(f"the group's name {error}")) from None
        if self._open >= self._limits.max_connections:
            raise _refusal(web.HTTPTooManyRequests, self._limits.exceeded("max_connections"))
        return Caller(group, self._tokens.names(group, token))

    def _from_another_site(self, request: web.Request) -> bool:
        """Whether a foreign web page sent this. Some libraries send the host as Origin too."""
        if (origin := request.headers.get(hdrs.ORIGIN)) is None:
            return False
        same = origin.partition("://")[2].lower() == request.host.lower()
        return not same or not (self._tokens or is_ip_or_localhost(request.host))


def is_ip_or_localhost(host: str) -> bool:
    """Whether a Host header is an IP address or localhost, and so safe from DNS rebinding."""
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name.lower() == "localhost"
    return True


def _refusal(kind: type[web.HTTPError], error: SetRelayError) -> web.HTTPError:
    refusal = kind(text=f"{error}\n", headers={CAUSE: error.cause, HINT: error.hint})
    refusal.force_close()
    return refusal
