"""Follows a server's log on a thread of its own, and collects the keys that it names."""

import contextlib
import threading
import time
from collections.abc import Sequence, Set
from dataclasses import replace

from party_client.sources.live import MAX_CHANGES
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import Engine
from party_client.sources.tables.server import FollowedTable, LostTrack, ServerSession
from party_client.sources.tables.source_table import SourceTable
from setrelay.errors import SetRelayError

# However busy its reader is, the server need keep no more of its log than this.
_SECONDS_BETWEEN_READS = 2.0


class TableChanges:
    """The `Changes` of some tables. It raises NoFeed if the server cannot name them all."""

    def __init__(
        self,
        engine: Engine,
        name: str,
        tables: Sequence[SourceTable],
        key: Sequence[str],
        publication: str,
        is_all: bool,
    ) -> None:
        self._tables = {table.table: table for table in tables}
        self._is_keyed = {table.table: bool(key or table.key) for table in tables}
        with contextlib.ExitStack() as connection:
            session = connection.enter_context(engine.begin(name, writing=False))
            followed = [
                FollowedTable(t.table, session.open(t.table, _naming_columns(t, key)))
                for t in tables
            ]
            assert isinstance(session, ServerSession)
            self._log = connection.enter_context(session.change_log(followed, publication, is_all))
            self._connection = connection.pop_all()
        self._layouts = {each.name: each.table.layout for each in followed}
        self.can_be_bypassed = self._log.can_be_bypassed
        self._keys: set[bytes] | None = set()
        self._lock, self._closed, self._read_at = (
            threading.Lock(),
            threading.Event(),
            time.monotonic(),
        )
        threading.Thread(target=self._keep_up, daemon=True).start()

    def take(self) -> Set[bytes] | None:
        with self._lock:
            self._read()
            keys = self._keys
            self._keys = None if keys is None else set()
        return keys

    def close(self) -> None:
        self._closed.set()
        with self._lock, contextlib.suppress(SetRelayError):
            self._keys = None
            self._connection.close()

    def _keep_up(self) -> None:
        while self._keys is not None and not self._closed.wait(_SECONDS_BETWEEN_READS / 2):
            with self._lock:
                if time.monotonic() - self._read_at >= _SECONDS_BETWEEN_READS:
                    self._read()

    def _read(self) -> None:
        if (keys := self._keys) is None:
            return
        self._keys = None
        # Any error closes the connection. The scan that follows will tell if it lasts.
        with (
            contextlib.suppress(LostTrack, SetRelayError),
            self._connection.pop_all() as connection,
        ):
            for name, records in self._log.read().items():
                # A row with a null in its key goes by all its columns.
                if self._is_keyed[name] and any(None in record for record in records):
                    raise LostTrack
                keys.update(self._tables[name].outward(self._layouts[name].batch(records)))
            if len(keys) <= MAX_CHANGES:
                self._keys, self._connection = keys, connection.pop_all()
        self._read_at = time.monotonic()


def _naming_columns(table: SourceTable, key: Sequence[str]) -> Selection:
    selection = table.shape.selection
    return replace(selection, only=frozenset(key or table.key or selection.compared(table.columns)))
