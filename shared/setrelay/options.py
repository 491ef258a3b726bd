"""Options that describe themselves, so that the library and the commands can share them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated


@dataclass(frozen=True)
class Option:
    """A command-line option's flag, placeholder and help text."""

    flag: str
    metavar: str
    about: str


class Setting(Option):
    """An option that can also be given as a SETRELAY_<FLAG> variable."""


class CommaList(Option):
    """An option whose values, if it is repeated, are joined with commas."""


Quiet = Annotated[bool, Setting("--quiet", "", "Print only warnings and errors.")]


@dataclass(frozen=True)
class AccessOptions:
    """The options for TLS and anonymous access, shared by the relay and gossip nodes."""

    allow_anonymous: Annotated[
        bool, Setting("--allow-anonymous", "", "Listen beyond loopback without a token.")
    ] = False
    tls_cert: Annotated[Path | None, Setting("--tls-cert", "FILE", "Serve TLS with this.")] = None
    tls_key: Annotated[Path | None, Setting("--tls-key", "FILE", "The certificate's key.")] = None
