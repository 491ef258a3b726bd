"""The commands' options. Each dataclass lists some that several commands share."""

import functools
import inspect
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from party_client.defaults import TIMEOUT_SECONDS
from shared.errors import SetRelayError


def option(flag: str, metavar: str, about: str, *, environment: bool = False) -> Any:
    variable = f"SETRELAY_{flag[2:].upper().replace('-', '_')}" if environment else None
    return typer.Option(flag, metavar=metavar, help=about, envvar=variable)


def setting(flag: str, metavar: str, about: str) -> Any:
    """An option that can also be given as a SETRELAY_<FLAG> variable."""
    return option(flag, metavar, about, environment=True)


@dataclass(frozen=True)
class RoundOptions:
    group: Annotated[str | None, setting("--group", "NAME", "The parties' common name.")] = None
    name: Annotated[str | None, setting("--name", "NAME", "This party [default: host].")] = None
    parties: Annotated[
        str | None, setting("--parties", "N|A,B,C", "How many parties there are, or their names.")
    ] = None
    capacity: Annotated[
        int | None, setting("--capacity", "D", "Send one sketch, good for D differences.")
    ] = None
    quorum: Annotated[
        int | None, setting("--quorum", "K", "At the timeout, go on if K parties are here.")
    ] = None
    timeout: Annotated[
        float, setting("--timeout", "SECONDS", "How long to wait for the other parties.")
    ] = TIMEOUT_SECONDS


@dataclass(frozen=True)
class SourceOptions:
    encoding: Annotated[
        str | None, option("--encoding", "NAME", "The file's encoding, or binary [default: UTF-8].")
    ] = None


Output = Annotated[
    Path | None, option("--output", "FILE", "Write the union here, and leave SOURCE alone.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the report as JSON.")]


def spread(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options of the command itself."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        inner = [parameter]
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            inner = list(inspect.signature(groups[parameter.name]).parameters.values())
        flat += [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in inner]

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def gather(**values: Any) -> None:
        for name, kind in groups.items():
            values[name] = kind(**{field.name: values.pop(field.name) for field in fields(kind)})
        try:
            command(**values)
        except BrokenPipeError:
            # Typer would exit 1, which means "different", and Python would flush again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise SetRelayError("standard output was closed before the report ended") from None

    vars(gather)["__signature__"] = inspect.Signature(flat)
    return gather
