"""The one exception tree. Each class has the code that stands for it on the wire."""

from collections.abc import Sequence
from typing import Any, ClassVar


class SetRelayError(Exception):
    """The base of every error setrelay raises: a cause, and a hint at what to do next.

    If a run had written some of its sources before it failed, `reports` says what it did.
    """

    code: ClassVar[str] = "failed"
    reports: Sequence[Any] = ()

    def __init__(self, cause: str, hint: str = "") -> None:
        super().__init__(cause, hint)
        self.cause = cause
        self.hint = hint

    def __str__(self) -> str:
        return f"{self.cause}\n{self.hint}" if self.hint else self.cause


class InputError(SetRelayError, ValueError):
    """An argument, source or file cannot be used."""

    code = "input"


class CapacityExceeded(SetRelayError):
    """The sets differ in more items than the sketches can tell apart."""

    code = "capacity"


class LimitExceeded(SetRelayError):
    """Something is larger, or comes faster, than a stated limit allows."""

    code = "limit"


class Refused(SetRelayError):
    """The party may not join: its token, name or settings do not fit."""

    code = "refused"


class TimedOut(SetRelayError):
    """The other parties did not arrive, or did not answer, in time."""

    code = "timeout"


class Unavailable(SetRelayError):
    """The other end cannot serve now. Trying again may help."""

    code = "unavailable"


class ProtocolError(SetRelayError):
    """The other end sent something that the protocol does not allow."""

    code = "protocol"


def from_code(code: str, cause: str, hint: str) -> SetRelayError:
    """The error that a wire code stands for. An unknown code gives the base class."""
    kinds = {kind.code: kind for kind in SetRelayError.__subclasses__()}
    return kinds.get(code, SetRelayError)(cause, hint)
