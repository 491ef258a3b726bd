"""Standard output and error that tolerate a closed pipe, so `| head` keeps the exit status."""

import io
import os
import sys
from typing import Any

from setrelay.errors import SetRelayError
from setrelay.text import reason


class _OutputFile(io.FileIO):
    """A file that discards all writes after one fails, so the flush at exit cannot fail again."""

    _failed = False

    def write(self, data: Any, /) -> int:
        if not self._failed:
            try:
                return super().write(data)
            except OSError as error:
                self._failed = True
                # A lost report is an error, unless its reader chose to leave, as `head` does.
                if self.fileno() == 1 and not isinstance(error, BrokenPipeError):
                    raise SetRelayError(
                        f"cannot write to standard output: {reason(error)}",
                        "Only the report is lost. Send it elsewhere, or give --quiet.",
                    ) from None
        return len(data)


def tolerate_closed_pipes() -> None:
    sys.stdout, sys.stderr = _reopened(sys.stdout), _reopened(sys.stderr)


def _reopened(stream: Any) -> io.TextIOWrapper:
    if stream is None:  # closed from the start
        return io.TextIOWrapper(io.FileIO(os.devnull, "w"), "utf-8", "replace")
    stream.flush()
    buffer = io.BufferedWriter(_OutputFile(stream.fileno(), "w", closefd=False))
    by_line = stream.line_buffering or stream.write_through
    errors = stream.errors if stream.encoding == "utf-8" else "backslashreplace"
    return io.TextIOWrapper(buffer, stream.encoding, errors, line_buffering=by_line)
