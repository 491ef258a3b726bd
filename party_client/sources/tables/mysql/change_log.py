"""Reads the changes of MySQL or MariaDB from the row binlog. The server keeps nothing for us."""

import contextlib
import re
import secrets
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from typing import Any

from pymysqlreplication import BinLogStreamReader, event, row_event

from party_client.sources.live import MAX_CHANGES
from party_client.sources.tables.layout import Record
from party_client.sources.tables.mysql.binlog import (
    binlog_end,
    cascading_parents,
    check_binlog,
    committed_end,
    key_reader,
)
from party_client.sources.tables.mysql.connection import MySqlConnection, open_connection
from party_client.sources.tables.mysql.gtids import gtid_set
from party_client.sources.tables.mysql.table import MySqlTable
from party_client.sources.tables.mysql.url import Url
from party_client.sources.tables.server import LostTrack

_HARMLESS = re.compile(
    r"(BEGIN|COMMIT|ROLLBACK|SAVEPOINT|GRANT|REVOKE|FLUSH|ANALYZE|XA (START|END|ROLLBACK))\b", re.I
)
_STARTS = (event.GtidEvent, event.MariadbGtidEvent)
# A compressed transaction, for one, is not implemented.
_OPAQUE = (event.NotImplementedEvent, event.ExecuteLoadQueryEvent, event.XAPrepareEvent)
_ROWS = (row_event.WriteRowsEvent, row_event.UpdateRowsEvent, row_event.DeleteRowsEvent)
_EVENTS = [*_STARTS, *_OPAQUE, *_ROWS, row_event.PartialUpdateRowsEvent, event.QueryEvent]
_DECODING_ERRORS = (ValueError, LookupError, NotImplementedError, TypeError, struct.error)


class MySqlChangeLog:
    """A `ChangeLog` by file and position. It raises NoFeed unless the binlog names every row."""

    can_be_bypassed = True  # by sql_log_bin = 0

    def __init__(self, url: Url, db: MySqlConnection, tables: Mapping[str, MySqlTable]) -> None:
        self._url, self._db = url, db
        check_binlog(db, url.public_name, list(tables.values()))
        self._start = self._place = committed_end(db)
        folded = db.server.folded
        self._tables = {
            (folded(table.catalog.database), folded(table.catalog.name)): (name, key_reader(table))
            for name, table in tables.items()
        }
        # InnoDB does not log the rows that a cascade changes.
        self._cascades = cascading_parents(db, list(tables.values()))
        self._id = secrets.randbits(31) | 1 << 31
        db.roll_back()

    def read(self) -> Mapping[str, Sequence[Record]]:
        keys = defaultdict[str, set[tuple[Any, ...]]](set)
        is_visible = self._visibility()
        if binlog_end(self._db) == self._start:
            return {}
        try:
            for each in self._events(is_visible):
                self._note(each, keys)
                if sum(map(len, keys.values())) > MAX_CHANGES:
                    raise LostTrack
        except _DECODING_ERRORS:
            raise LostTrack from None
        return {name: list(own) for name, own in keys.items()}

    def _visibility(self) -> Callable[[Any], bool]:
        """A test of whether reads see a transaction. It is in the binlog before they do."""
        if not self._db.is_mariadb:
            executed = gtid_set(self._db.ask("SELECT @@global.gtid_executed")[0][0])
            return lambda start: any(
                start.gno in some for some in executed.get(start.gtid.partition(":")[0], ())
            )
        end = _in_order(committed_end(self._db))
        return lambda start: _in_order(self._place) <= end

    def _events(self, is_visible: Callable[[Any], bool]) -> Iterator[Any]:
        """Those of the transactions that reads see. It moves `_start` past them."""
        file, position = self._start
        stream = BinLogStreamReader(
            {},
            self._id,
            resume_stream=True,
            log_file=file,
            log_pos=position,
            only_events=_EVENTS,
            filter_non_implemented_events=False,
            only_tables=_Folded({name for _, name in (*self._tables, *self._cascades)}, self._db),
            pymysql_wrapper=self._connect,
            enable_logging=False,
        )
        with contextlib.closing(stream):
            for each in stream:
                self._place = stream.log_file, stream.log_pos
                if isinstance(each, _STARTS) and not is_visible(each):
                    self._start = stream.log_file, stream.log_pos - each.packet.event_size
                    return
                yield each
        self._start = stream.log_file, stream.log_pos

    def _connect(self, **settings: Any) -> Any:
        cursor = {name: settings[name] for name in settings.keys() & {"cursorclass"}}
        return open_connection(self._url, **cursor)

    def _note(self, each: Any, keys: dict[str, set[tuple[Any, ...]]]) -> None:
        if isinstance(each, _OPAQUE):
            raise LostTrack
        if isinstance(each, event.QueryEvent):
            # DDL, or a write by a session that logs its statements. A trigger may take it anywhere.
            if not _HARMLESS.match(each.query):
                raise LostTrack
        elif not isinstance(each, _STARTS):
            place = self._db.server.folded(each.schema), self._db.server.folded(each.table)
            if place in self._cascades and _may_cascade(each, self._cascades[place]):
                raise LostTrack
            if place in self._tables:
                name, read_key = self._tables[place]
                keys[name].update(
                    read_key(version) for row in each.rows for version in _versions(row)
                )


class _Folded:
    """Names of tables, which are compared as the server compares them."""

    def __init__(self, names: set[str], db: MySqlConnection) -> None:
        self._names, self._folded = names, db.server.folded

    def __contains__(self, name: str) -> bool:
        return self._folded(name) in self._names


def _in_order(place: tuple[str, int]) -> tuple[int, int]:
    return int(place[0].rpartition(".")[2]), place[1]


def _versions(row: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The row before and after. A minimal image has only the columns that changed."""
    if "values" in row:
        return [row["values"]]
    before, omitted = row["before_values"], row["after_none_sources"]
    after = {n: v for n, v in row["after_values"].items() if omitted.get(n) != "cols bitmap"}
    return [before, before | after]


def _may_cascade(each: Any, columns: Set[str]) -> bool:
    if isinstance(each, row_event.WriteRowsEvent | row_event.DeleteRowsEvent):
        return isinstance(each, row_event.DeleteRowsEvent)
    changed = (_versions(row) for row in each.rows)
    return any(old[n] != new[n] for old, new in changed for n in old if n.lower() in columns)
