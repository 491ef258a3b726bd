"""Puts the parts of the operators' port together."""

import ssl
from contextlib import AbstractAsyncContextManager

from relay_server.admin.guard import Access, AccessMiddleware
from relay_server.admin.history import History
from relay_server.admin.routes import PUBLIC, Routes
from relay_server.admin.server import serve
from relay_server.hub import Hub
from relay_server.store import Store


def serve_operators(
    access: Access, port: int, tls: ssl.SSLContext | None, hub: Hub, store: Store, history: History
) -> AbstractAsyncContextManager[str]:
    """Serve during the block, and yield the URL. `history` must be the hub's observer."""
    app = AccessMiddleware(Routes(hub, store, history).app(), access, PUBLIC, hub.limits)
    return serve(app, access.host, port, tls, hub.limits)
