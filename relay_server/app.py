"""The parties' port: the WebSocket route and a health check."""

from aiohttp import web

from relay_server.connection import Connection
from relay_server.hub import Hub
from shared.messages import HEARTBEAT_SECONDS, ROUTE, check_name


def make_app(hub: Hub) -> web.Application:
    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def round_(request: web.Request) -> web.StreamResponse:
        try:
            group = check_name(request.query.get("group", ""))
        except ValueError as error:
            raise web.HTTPBadRequest(text=f"the group's name {error}") from None
        socket = web.WebSocketResponse(
            heartbeat=HEARTBEAT_SECONDS,
            max_msg_size=hub.limits.max_message,
            compress=False,
            timeout=2,
        )
        await socket.prepare(request)
        await hub.serve(group, Connection(socket, hub.new_link(), hub.limits))
        return socket

    app = web.Application()
    app.add_routes([web.get("/healthz", health), web.get(ROUTE, round_)])
    return app
