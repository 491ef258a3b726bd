"""Formats untrusted text safely for a terminal, a log or an error message."""

import os
from collections.abc import Sequence

from setrelay.errors import SetRelayError

SLOW_KERNEL = "setrelay's C kernel is not built, so it runs slowly: reinstall it with a C compiler"


def printable(text: str | bytes, width: int | None = None) -> str:
    """`text` with control characters and invalid bytes escaped, cut to `width` characters."""
    if isinstance(text, bytes):
        text = text.decode("utf-8", "backslashreplace")
    if width is not None and len(text) > width:
        text = text[: width - 3] + "..."
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def listing(names: Sequence[str], total: int = 0, most: int = 8) -> str:
    """'a, b and 3 more'. `total` counts names that the caller does not know, too."""
    shown = ", ".join(names[:most])
    rest = max(total, len(names)) - len(names[:most])
    if rest and shown:
        return f"{shown} and {rest} more"
    return shown or f"{rest} more"


def counted(count: int, one: str, many: str = "") -> str:
    """'1 item', '2,000 items'."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def reason(error: OSError) -> str:
    """The system's own words for an error, without the number and the addresses around them."""
    known = error.errno is not None and error.errno > 0
    words = os.strerror(error.errno or 0) if known else error.strerror or str(error)
    return printable(words[:1].lower() + words[1:])


def describe(error: SetRelayError) -> str:
    """An error as the commands show it: the cause on one line, and what to do on the next."""
    return "\n".join(printable(line) for line in (f"error: {error.cause}", error.hint) if line)
