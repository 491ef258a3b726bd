"""The library's arguments: their types, and their names in place of the commands' flags."""

import contextlib
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from decimal import Decimal
from numbers import Real
from typing import Any

from yarl import URL

from setrelay.errors import InputError, SetRelayError
from setrelay.protocol.limits import flag
from setrelay.transport.tokens import VARIABLE

_KINDS: dict[str, tuple[Any, str]] = {
    "relay": (str | URL, "a str"),
    "group": (str, "a str"),
    "parties": (int | Collection, "an int, or a list of names"),
    "name": (str | None, "a str, or None for the host's name"),
    "capacity": (int | None, "an int, or None for no bound"),
    "quorum": (int | None, "an int, or None to wait for all"),
    "timeout": (Real | Decimal, "a number of seconds, or leave it out"),
    "token": (str | None, "a str, or None"),
    "secret": (str | bytes | bytearray | memoryview | None, "bytes, a str, or None"),
    "ca": (str | os.PathLike | None, "a file's path, or None"),
    "progress": (Callable | None, "a function of one str, or None"),
}
_WORDS = {f"--{name}": f"`{name}`" for name in _KINDS} | {
    "--secret-file": "`secret`",
    VARIABLE: f"`token` or {VARIABLE}",
}
# What is in quotes is someone's name or item.
_WORD = re.compile(rf"(?<![\w'-])(?:--[a-z][a-z-]*|{VARIABLE})")


def check_types(**arguments: object) -> None:
    for name, value in arguments.items():
        kind, wanted = _KINDS[name]
        strays = [] if isinstance(value, kind) else [value]
        if name == "parties" and isinstance(value, Collection):
            strays = [member for member in value if not isinstance(member, str)]
        if strays:
            # Only the type is shown, since the value may be a secret.
            found = "None" if strays[0] is None else f"a value of type {type(strays[0]).__name__}"
            raise InputError(f"`{name}` cannot take {found}", f"Give `{name}` {wanted}.")


@contextlib.contextmanager
def naming_arguments(more: Iterable[str] = ()) -> Iterator[None]:
    """Rewords the errors that pass. Flags that have no argument, such as the relay's, stay."""
    words = _WORDS | {flag(name): f"`{name}`" for name in more}
    try:
        yield
    except SetRelayError as error:
        texts = (_WORD.sub(lambda m: words.get(m[0], m[0]), t) for t in (error.cause, error.hint))
        error.args = error.cause, error.hint = tuple(texts)
        raise
