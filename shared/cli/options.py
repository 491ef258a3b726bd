"""Declaring options, alone or as the fields of a dataclass that several commands take."""

import functools
import inspect
import os
import sys
from collections.abc import Callable, Collection
from dataclasses import Field, dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from shared.errors import SetRelayError
from shared.limits import flag as limit_flag


def option(flag: str, metavar: str, about: str, *, environment: bool = False) -> Any:
    variable = f"SETRELAY_{flag[2:].upper().replace('-', '_')}" if environment else None
    return typer.Option(flag, metavar=metavar, help=about, envvar=variable)


def setting(flag: str, metavar: str, about: str) -> Any:
    """An option that can also be given as a SETRELAY_<FLAG> variable."""
    return option(flag, metavar, about, environment=True)


@dataclass(frozen=True)
class DoorOptions:
    allow_anonymous: Annotated[
        bool, setting("--allow-anonymous", "", "Listen beyond loopback without a token.")
    ] = False
    tls_cert: Annotated[Path | None, setting("--tls-cert", "FILE", "Serve TLS with this.")] = None
    tls_key: Annotated[Path | None, setting("--tls-key", "FILE", "The certificate's key.")] = None


def spread(command: Callable[..., None], without: Collection[str] = ()) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options of the command itself."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        inner = [parameter]
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            inner = [
                _parameter(field)
                for field in fields(parameter.annotation)
                if field.name not in without
            ]
        flat += [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in inner]

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def gather(**values: Any) -> None:
        for name, kind in groups.items():
            given = [field.name for field in fields(kind) if field.name not in without]
            values[name] = kind(**{key: values.pop(key) for key in given})
        try:
            command(**values)
        except BrokenPipeError:
            # Typer would exit 1, which means "different", and Python would flush again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise SetRelayError("standard output was closed before the report ended") from None

    vars(gather)["__signature__"] = inspect.Signature(flat)
    return gather


def _parameter(field: Field[Any]) -> inspect.Parameter:
    annotation: Any = field.type
    # A limit describes itself, since it is also used where there is no command line.
    if what := field.metadata.get("what"):
        annotation = Annotated[int, setting(limit_flag(field.name), "N", f"Limit: {what}.")]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(field.name, keyword, default=field.default, annotation=annotation)
