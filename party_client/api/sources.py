"""`sync` and `diff` for Python: the commands, with keywords for options and reports for output."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import fields
from pathlib import Path
from typing import Any, TypedDict, TypeVar, Unpack

from pydantic import TypeAdapter, ValidationError

from party_client.api.arguments import check_types, naming_arguments
from party_client.api.items import off_any_loop
from party_client.meeting.choice import choose_meeting
from party_client.observer import CallbackObserver
from party_client.options import PolicyOptions, RoundOptions, SourceOptions
from party_client.report.report import Report
from party_client.run.rounds import run
from party_client.run.task import Task
from setrelay.errors import InputError

T = TypeVar("T")
Place = str | os.PathLike[str]
Names = str | Sequence[str]


class Options(TypedDict, total=False):
    """The keywords of `sync` and `diff`."""

    relay: str | None
    token: str | None
    group: str | None
    name: str | None
    parties: int | Names | None
    capacity: int | None
    quorum: int | None
    timeout: float
    secret_file: Place | None
    ca: Place | None
    encoding: str | None
    format: str | None
    table: Names | None
    all_tables: bool
    key: Names | None
    normalize: Names | None
    exclude: Place | Sequence[Place] | None
    comments: str | None
    header: Names | None
    delimiter: str | None
    quote: str | None
    formulas: str | None
    columns: Names | None
    ignore_columns: Names | None
    where: str | None
    schema: Names | None
    exclude_table: Names | None
    duplicates: str | None
    policy: str | None
    newest: str | None
    max_delete: int | str | None
    recheck: float | None
    state: Place | None
    progress: Callable[[str], object] | None


def sync(
    *sources: Place | Iterable[Place], output: Place | None = None, **options: Unpack[Options]
) -> list[Report]:
    """`setrelay sync`, which gives a report for each source and table. Raises SetRelayError."""
    return _run(sources, dict(options), write=True, output=_parsed(Path | None, output, "output"))


def diff(
    *sources: Place | Iterable[Place], sql: Place | None = None, **options: Unpack[Options]
) -> list[Report]:
    """`setrelay diff`, which gives the same reports and changes no source."""
    return _run(sources, dict(options), sql=_parsed(Path | None, sql, "sql"))


def _run(given: Sequence[Any], options: dict[str, Any], **writing: Any) -> list[Report]:
    if unknown := sorted(options.keys() - Options.__annotations__.keys()):
        raise TypeError(f"unexpected keyword argument '{unknown[0]}'")
    check_types(progress=options.get("progress"))
    sources, observer = _sources(given), CallbackObserver(options.get("progress"))
    relay, token = (_parsed(str | None, options.get(name), name) for name in ("relay", "token"))
    reading, round_ = _group(SourceOptions, options), _group(RoundOptions, options)
    try:
        with naming_arguments([*Options.__annotations__, "output", "sql"]):
            task = Task(
                sources, reading, round_, repairing=_group(PolicyOptions, options), **writing
            )
            meeting = choose_meeting(len(sources), relay, round_, token, task.changes_sources)
            return off_any_loop(lambda: run(task, meeting, observer))
    finally:
        for text in observer.warnings:
            warnings.warn(text, RuntimeWarning, stacklevel=3)


def _sources(given: Sequence[Any]) -> list[str]:
    sources = []
    for each in given:
        is_many = isinstance(each, Iterable) and not isinstance(each, str)
        sources += (some := list(each) if is_many else [each])
        if (isinstance(each, Set | Mapping) or hasattr(each, "columns")) and not all(
            isinstance(name, str | os.PathLike) and _may_be_a_source(os.fsdecode(name))
            for name in some
        ):
            raise InputError(
                f"a source must be a path or a URL, not a {type(each).__name__} of items",
                "Save the items to a file, or pass them to setrelay.reconcile.",
            )
    if not sources or not all(isinstance(each, str | os.PathLike) for each in sources):
        raise InputError("a source must be a path or a URL", "Give one or more.")
    return list(map(os.fsdecode, sources))


def _may_be_a_source(name: str) -> bool:
    return "://" in name or os.path.lexists(name)


def _group(kind: type[T], options: dict[str, Any]) -> T:
    values = {}
    for field in fields(kind):  # type: ignore[arg-type]
        if (name := field.name.rstrip("_")) in options:
            values[field.name] = _parsed(field.type, _as_typed(name, options[name]), name)
    return kind(**values)


def _as_typed(name: str, value: object) -> object:
    """The value in the form that a command line gives."""
    if name in ("table", "exclude", "schema", "exclude_table"):
        return [value] if isinstance(value, str | os.PathLike) else value
    if isinstance(value, list | tuple) and all(isinstance(each, str) for each in value):
        return ",".join(value)
    return str(value) if name in ("parties", "max_delete") and type(value) is int else value


def _parsed(kind: Any, value: object, name: str) -> Any:
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        # The value is not shown, since it may be a secret.
        raise InputError(
            f"`{name}` cannot take this value", f"{error.errors()[0]['msg']}."
        ) from None
