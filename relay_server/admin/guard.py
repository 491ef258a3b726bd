"""Access control and security headers for the operators' port."""

import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from setrelay.errors import InputError
from setrelay.protocol.limits import Limits
from setrelay.protocol.messages import ROUTE
from setrelay.transport.gate import CAUSE, HINT, is_ip_or_localhost
from setrelay.transport.listener import is_loopback
from setrelay.transport.rate import AddressRates
from setrelay.transport.tokens import EVERY_GROUP, VARIABLE, ByGroup, Tokens, bearer

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Access:
    """The address of the operators' port, and the tokens that it requires, if any."""

    host: str
    loopback: bool
    tokens: Tokens

    @classmethod
    async def on(cls, host: str, tokens: ByGroup, allow_anonymous: bool) -> Self:
        if await is_loopback(host):
            return cls(host, True, Tokens({}))
        # One group's token must not show the other groups.
        if tokens.get(EVERY_GROUP):
            return cls(host, False, Tokens({EVERY_GROUP: tokens[EVERY_GROUP]}))
        if allow_anonymous:
            return cls(host, False, Tokens({}))
        raise InputError(
            f"refusing to serve operators on {host or 'every address'} "
            "without a token for all groups",
            f"Set {VARIABLE}, leave --admin-host out, or let anyone in with --allow-anonymous.",
        )


class AccessMiddleware:
    """ASGI middleware that checks every request. Only the `public` routes need no token."""

    def __init__(
        self, app: ASGIApp, access: Access, public: Collection[str], limits: Limits
    ) -> None:
        self._app = app
        self._access = access
        self._public = public
        self._limits = limits
        self._rates = AddressRates(limits.max_rate)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers, tokens = Headers(scope=scope), self._access.tokens
        address = scope["client"][0] if scope.get("client") else ""
        if not self._rates.take(address, time.monotonic()):
            return PlainTextResponse(f"{self._limits.exceeded('max_rate')}\n", 429)
        if scope["path"] == ROUTE:
            cause, hint = "this is its operators' port", "Give the parties' port, by default 8750."
            return PlainTextResponse(f"{cause}\n", 404, {CAUSE: cause, HINT: hint})
        if self._access.loopback and not is_ip_or_localhost(headers.get("host", "localhost")):
            return PlainTextResponse("ask for this port as localhost or by its address\n", 403)
        token = bearer(headers.get("authorization", ""))
        if tokens and scope["path"] not in self._public and not tokens.allow(EVERY_GROUP, token):
            challenge = {"WWW-Authenticate": "Bearer"}
            return PlainTextResponse("a token for all groups is needed\n", 401, challenge)
        return None
