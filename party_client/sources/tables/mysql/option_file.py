"""Reads the client options from a MySQL option file, such as ~/.my.cnf."""

import re
from pathlib import Path

from setrelay.errors import InputError
from setrelay.text import printable, reason

_GROUPS = ("client", "client-server", "client-mariadb")
_DEEPEST = 10
_OPTION = re.compile(r"""([\w-]+)\s*(?:=\s*((?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[^#])*))?""")
_ESCAPES = {"b": "\b", "t": "\t", "n": "\n", "r": "\r", "s": " ", "\\": "\\", '"': '"', "'": "'"}


def option_name(written: str) -> str:
    return written.lower().replace("_", "-").removeprefix("loose-")


def client_options(path: Path, depth: int = 0) -> dict[str, str | None]:
    """The options, with None for a bare name. The driver's parser lacks escapes and includes."""
    try:
        lines = path.read_text(errors="surrogateescape").splitlines()
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(
            f"cannot read {printable(str(path))}: {reason(error)}", "Let this user read it."
        ) from None
    options: dict[str, str | None] = {}
    group = ""
    for line in map(str.strip, lines):
        if include := re.fullmatch(r"!include(dir)?\s+(.+)", line):
            named = Path(include[2])
            for each in sorted(named.glob("*.cnf")) if include[1] else [named]:
                options |= client_options(each, depth + 1) if depth < _DEEPEST else {}
        elif line.startswith("["):
            group = line[1:].partition("]")[0].strip().lower()
        elif group in _GROUPS and (option := _OPTION.match(line)):
            name, value = option_name(option[1]), option[2] and _unquoted(option[2].strip())
            if switch := re.fullmatch("(?:skip|disable)-(.+)", name):
                name, value = switch[1], "0"
            options[name] = value
    return options


def _unquoted(value: str) -> str:
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        value = value[1:-1]
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[0]), value)
