"""Builds Typer commands from functions whose options may be grouped in dataclasses."""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import Field, fields, is_dataclass
from typing import Annotated, Any, get_args

import typer

from setrelay.cli.command import Command
from setrelay.options import CommaList, Option, Setting
from setrelay.protocol.limits import flag as limit_flag


def add_command(
    app: typer.Typer, command: Callable[..., None], without: Collection[str] = ()
) -> None:
    """Add `command` to `app`. The dataclass fields named in `without` do not become options."""
    app.command(cls=Command)(_spread(command, without))


def _spread(command: Callable[..., None], without: Collection[str]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options of the command itself."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    headings: dict[str, str | None] = {}
    for parameter in inspect.signature(command).parameters.values():
        inner = [parameter]
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            inner = [_parameter(f) for f in fields(parameter.annotation) if f.name not in without]
        flat += inner
        headings |= {each.name: getattr(parameter.annotation, "heading", None) for each in inner}
    joined = [each.name for each in flat if isinstance(get_args(each.annotation)[1], CommaList)]

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def gather(**values: Any) -> None:
        for name in joined:
            values[name] = ",".join(dict.fromkeys(values[name])) if values[name] else None
        for name, kind in groups.items():
            given = [field.name for field in fields(kind) if field.name not in without]
            values[name] = kind(**{key: values.pop(key) for key in given})
        command(**values)

    vars(gather)["__signature__"] = inspect.Signature(
        [_for_typer(each, headings[each.name]) for each in flat]
    )
    return gather


def _parameter(field: Field[Any]) -> inspect.Parameter:
    annotation: Any = field.type
    # A limit describes itself, since it is also used where there is no command line.
    if what := field.metadata.get("what"):
        annotation = Annotated[int, Setting(limit_flag(field.name), "N", f"Limit: {what}.")]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(field.name, keyword, default=field.default, annotation=annotation)


def _for_typer(parameter: inspect.Parameter, heading: str | None) -> inspect.Parameter:
    annotation: Any = parameter.annotation
    kind, option = get_args(annotation)
    if isinstance(option, CommaList):
        kind = list[str] | None
    if isinstance(option, Option):
        name = f"SETRELAY_{option.flag[2:].upper().replace('-', '_')}"
        variable = name if isinstance(option, Setting) else None
        shown = typer.Option(
            option.flag,
            metavar=option.metavar,
            help=option.about,
            envvar=variable,
            rich_help_panel=heading,
        )
        annotation = Annotated[kind, shown]
    return parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY, annotation=annotation)
