"""Bearer tokens: which ones a listener takes, and for which groups."""

import hashlib
import hmac
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from setrelay.errors import InputError
from setrelay.transport.files import read_small

EVERY_GROUP = "*"
VARIABLE = "SETRELAY_TOKEN"

_TOKEN = re.compile(r"[!-~]{1,1024}")
_FORM = "1 to 1,024 ASCII characters without spaces"

_TIE = re.compile(r"(.*?\S)\s+name=(.+)")

# "GROUP name=NAME" in place of a group ties its tokens to that party.
ByGroup = Mapping[str, str | Sequence[str]]
MayBe = Callable[[str], bool]


class Tokens:
    """The tokens that a listener accepts. It compares digests, so timing reveals no length."""

    def __init__(self, by_group: ByGroup) -> None:
        self._digests = {
            group: [_digest(checked(t)) for t in ([tokens] if isinstance(tokens, str) else tokens)]
            for group, tokens in by_group.items()
        }
        self._tied: dict[str, dict[str, list[bytes]]] = {}
        for label, digests in self._digests.items():
            if tie := _TIE.fullmatch(label):
                self._tied.setdefault(tie[1], {}).setdefault(tie[2], []).extend(digests)

    def __bool__(self) -> bool:
        return bool(self._digests)

    def allow(self, group: str, token: str) -> bool:
        is_untied, names = self._grants(group, token)
        return is_untied or any(names.values())

    def names(self, group: str, token: str) -> MayBe:
        """A test of which names `token` may use. A name with its own tokens takes only those."""
        is_untied, names = self._grants(group, token)
        return lambda name: names.get(name, is_untied or not self)

    def _grants(self, group: str, token: str) -> tuple[bool, dict[str, bool]]:
        offered, names = _digest(token), dict[str, bool]()

        def is_among(valid: list[bytes]) -> bool:
            return sum(hmac.compare_digest(offered, digest) for digest in valid) > 0

        for each in (EVERY_GROUP, group):
            for name, valid in self._tied.get(each, {}).items():
                names[name] = is_among(valid) or names.get(name, False)
        return is_among(self._digests.get(EVERY_GROUP, []) + self._digests.get(group, [])), names


def checked(token: str) -> str:
    if not _TOKEN.fullmatch(token):
        raise InputError(f"a token must be {_FORM}", f"Check {VARIABLE}.")
    return token


def from_environment() -> str | None:
    return os.environ.get(VARIABLE, "").strip() or None


def bearer(authorization: str) -> str:
    """The token in an Authorization header, or nothing."""
    scheme, _, token = authorization.partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def gather(path: Path | None) -> dict[str, list[str]]:
    """The environment's token for every group, and those of a file of `GROUP TOKEN` lines."""
    by_group = _read(path) if path else {}
    if token := from_environment():
        by_group.setdefault(EVERY_GROUP, []).append(token)
    return by_group


def _read(path: Path) -> dict[str, list[str]]:
    by_group: dict[str, list[str]] = {}
    hint = f"Write a group or {EVERY_GROUP}, a space, and a token of {_FORM}, in UTF-8."
    for number, raw in enumerate(read_small(path, "--tokens").splitlines(), 1):
        line = raw.decode(errors="surrogateescape").lstrip("\ufeff").strip()
        if not line or line.startswith("#"):
            continue
        *group, token = line.rsplit(None, 1)
        # A remark after the token would otherwise become the token.
        plain = group and group[0].isprintable() and not re.search(r"\s#", line)
        if not (plain and _TOKEN.fullmatch(token)):
            raise InputError(f"line {number} of {path} is not a group and a token", hint)
        by_group.setdefault(group[0], []).append(token)
    if not by_group:
        raise InputError(f"{path} has no tokens", hint)
    return by_group


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="backslashreplace")).digest()
