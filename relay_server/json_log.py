"""The relay's own log: a line for each event that an operator cares about."""

import json
import logging
from collections.abc import Iterable
from datetime import UTC, datetime

from relay_server.state import events as ev
from setrelay.protocol.terms import STEP

log = logging.getLogger("relay_server")

_ROUND_STEPS = ev.Asked | ev.Answered | ev.Listed | ev.Uploaded | ev.Streamed | ev.Sketched
_ROUTINE = _ROUND_STEPS | ev.Acknowledged | ev.Told | ev.Called | ev.Counted


def record(group: str, events: Iterable[ev.Event], steps: set[int]) -> None:
    """`steps` are the group's rounds that are logged only if they fail. It keeps them up."""
    for event in events:
        if isinstance(event, ev.Joined) and event.opens and STEP in event.hello.terms.settings:
            steps.add(event.round)
        is_step = not isinstance(event, ev.WatchEvent) and event.round in steps
        if isinstance(event, ev.Ended):
            steps.discard(event.round)
        has_failed = isinstance(event, ev.Dropped | ev.Ended) and event.failure
        if isinstance(event, _ROUTINE) or (is_step and not has_failed):
            continue
        fields: dict[str, object] = {"group": group}
        if not isinstance(event, ev.WatchEvent):
            fields["round"] = event.round
        if isinstance(event, ev.Watching):
            fields["party"] = event.watch.name
        if isinstance(event, ev.PartyEvent | ev.Unwatched):
            fields["party"] = event.name
        if isinstance(event, ev.Resolved):
            fields["difference"] = event.broadcast.differing
        if isinstance(event, ev.Dropped | ev.Ended) and event.failure:
            fields["cause"] = event.failure.cause
        log.info(event.type, extra=fields)


class JsonFormatter(logging.Formatter):
    """Formats a record as one line of JSON, escaped so that parties' text cannot forge lines."""

    _FIELDS = ("group", "round", "party", "difference", "cause")

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
        }
        line |= {name: getattr(record, name) for name in self._FIELDS if hasattr(record, name)}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)
