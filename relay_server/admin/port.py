"""Puts the parts of the operators' port together."""

import asyncio
import ssl
from contextlib import AbstractAsyncContextManager

from relay_server.admin.guard import Access, AccessMiddleware
from relay_server.admin.history import History
from relay_server.admin.metrics import Metrics
from relay_server.admin.routes import PUBLIC, Routes
from relay_server.admin.server import serve
from relay_server.hub import Hub
from relay_server.store import Store


class Port:
    """Made before the hub, so that its `history` misses no turn."""

    def __init__(self, access: Access, number: int, store: Store) -> None:
        self._access = access
        self._number = number
        self._store = store
        self._metrics = Metrics()
        self.stopping = asyncio.Event()
        self.history = History(store.replica, self._metrics)

    def open(self, hub: Hub, tls: ssl.SSLContext | None) -> AbstractAsyncContextManager[str]:
        """Serves while the block lasts, and gives the URL."""
        routes = Routes(hub, self._store, self.history, self._metrics, self.stopping)
        app = AccessMiddleware(routes.app(), self._access, PUBLIC, hub.limits)
        return serve(app, self._access.host, self._number, tls, hub.limits)
