"""The routes of the operators' port. docs/monitoring.md is their specification."""

import asyncio
import time
from collections.abc import Mapping
from importlib.resources import files

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from relay_server.admin import reports
from relay_server.admin.attendance import Health, health_of
from relay_server.admin.history import History, Past
from relay_server.admin.metrics import CONTENT_TYPE
from relay_server.hub import Hub
from relay_server.state.group import Group
from relay_server.store import Store
from setrelay.errors import Unavailable
from setrelay.protocol.terms import STEP

_PING_SECONDS = 3
# A ping is a flushed write, so a successful one is cached for this long.
_READY_SECONDS = 0.1
_PAGE = {
    "/": ("index.html", "text/html"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
    "/status.css": ("status.css", "text/css"),
    "/status.js": ("status.js", "text/javascript"),
    "/views.js": ("views.js", "text/javascript"),
}
PUBLIC = frozenset({"/healthz", "/readyz", *_PAGE})


class Routes:
    """The request handlers. The event loop takes snapshots, and worker threads render them."""

    def __init__(self, hub: Hub, store: Store, history: History) -> None:
        self._hub = hub
        self._store = store
        self._history = history
        # One ping at a time: anyone may ask for readiness, and rounds need the store too.
        self._pinging = asyncio.Lock()
        self._ready_until = 0.0

    def app(self) -> Starlette:
        return Starlette(
            routes=[
                Route("/healthz", self._health),
                Route("/readyz", self._readiness),
                Route("/metrics", self._measurements),
                Route("/v1/groups", self._groups),
                Route("/v1/rounds", self._rounds),
                *(_file(path, *entry) for path, entry in _PAGE.items()),
            ]
        )

    async def _health(self, request: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def _readiness(self, request: Request) -> Response:
        if self._hub.draining:
            return PlainTextResponse("the relay is shutting down\n", 503)
        try:
            async with asyncio.timeout(_PING_SECONDS), self._pinging:
                if time.monotonic() >= self._ready_until:
                    if not await self._store.ping():
                        return PlainTextResponse("the store cannot be written to\n", 503)
                    self._ready_until = time.monotonic() + _READY_SECONDS
        except (Unavailable, TimeoutError):
            return PlainTextResponse("the store does not answer\n", 503)
        return PlainTextResponse("ok\n")

    async def _measurements(self, request: Request) -> Response:
        connections = sum(len(driver.connections) for driver in self._hub.drivers.values())
        held, pasts = self._held(), self._history.groups()
        text = await asyncio.to_thread(
            lambda: self._history.metrics.render(held.values(), connections, self._healths(pasts))
        )
        return Response(text, media_type=CONTENT_TYPE)

    async def _groups(self, request: Request) -> Response:
        held, pasts = self._held(), self._history.groups()
        return await asyncio.to_thread(lambda: _list_groups(held, pasts, self._healths(pasts)))

    async def _rounds(self, request: Request) -> Response:
        if (name := request.query_params.get("group")) is None:
            return PlainTextResponse("name a group with ?group=\n", 400)
        past = self._history.groups().get(name, Past())
        health = health_of(past.parties, time.time(), self._hub.limits)
        return await asyncio.to_thread(_list_rounds, self._held().get(name), past, health)

    def _healths(self, pasts: Mapping[str, Past]) -> dict[str, Health]:
        now, limits = time.time(), self._hub.limits
        return {name: health_of(past.parties, now, limits) for name, past in pasts.items()}

    def _held(self) -> dict[str, Group]:
        return {name: driver.machine.group for name, driver in self._hub.drivers.items()}


def _list_groups(
    held: Mapping[str, Group], pasts: Mapping[str, Past], healths: Mapping[str, Health]
) -> Response:
    groups, unmet = [], []
    for name in sorted({*held, *pasts}):
        past, health = pasts.get(name, Past()), healths.get(name, Health({}, False, [], None))
        rounds = _newest_first(held.get(name), past)
        entry = {
            "group": name,
            "latest": rounds[0].brief() if rounds else None,
            "bytes": past.traffic,
            "estimated_bytes_saved": past.estimated_saving,
            "stale": health.stale,
            "missing": len(health.missing),
            "differing": health.differing,
            "unconfirmed": health.unconfirmed,
        }
        # Programs rely on each of `groups` having a latest round.
        if rounds:
            groups.append(entry)
        elif health.parties:
            unmet.append(entry)
    return JSONResponse({"groups": groups} | ({"without_rounds": unmet} if unmet else {}))


def _list_rounds(group: Group | None, past: Past, health: Health) -> Response:
    rounds = [report.full() for report in _newest_first(group, past)]
    parties = [
        {
            "name": name,
            "state": each.state,
            "differs": each.differs,
            "watches": each.watches,
            "in_step": each.in_step and round(each.in_step, 3),
        }
        for name, each in health.parties.items()
    ]
    return JSONResponse({"rounds": rounds} | ({"parties": parties} if parties else {}))


def _newest_first(group: Group | None, past: Past) -> tuple[reports.RoundReport, ...]:
    # The two snapshots are taken apart, and a round may have ended in between.
    current = group.current if group else None
    if current is None or any(report.round == current.number for report in past.rounds):
        return past.rounds
    if STEP in current.terms.settings:
        return past.rounds
    return (reports.live(current, time.time()), *past.rounds)


def _file(path: str, name: str, kind: str) -> Route:
    content = (files("relay_server.admin") / "page" / name).read_bytes()

    async def endpoint(request: Request) -> Response:
        return Response(content, media_type=kind)

    return Route(path, endpoint)
