"""Logs a shortage of file descriptors once, though every try to accept a connection fails."""

import errno
import logging
import math
import resource

# A shortage is over when nothing has failed for this long.
_CALM_SECONDS = 60


class OncePerShortage(logging.Filter):
    """A log filter that replaces a burst of "too many open files" errors with one message."""

    def __init__(self) -> None:
        super().__init__()
        self._latest = -math.inf

    def filter(self, record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        if not (isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE)):
            return True
        before, self._latest = self._latest, record.created
        if record.created - before < _CALM_SECONDS:
            return False
        limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        record.msg = (
            f"out of file descriptors, with a limit of {limit:,}: new connections wait until "
            "others close; raise the limit with ulimit -n"
        )
        record.args, record.exc_info = None, None
        return True
