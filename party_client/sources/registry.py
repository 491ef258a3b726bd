"""The kinds of source, and which of them a path or a URL stands for."""

import stat
from collections.abc import Sequence, Set
from dataclasses import replace
from importlib import import_module
from pathlib import Path, PurePath
from typing import Any

from party_client.observer import Warn
from party_client.options import SourceOptions
from party_client.sources.base import Source
from party_client.sources.files.base import FileSource
from party_client.sources.files.comments import checked_prefix
from party_client.sources.files.lines import Lines
from party_client.sources.files.reshaped import Reshaped
from party_client.sources.files.text import TextFile
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.choice import TableChoice
from party_client.sources.waiting import PATIENCE_SECONDS
from setrelay.errors import InputError
from setrelay.text import printable

_FORMATS = {".csv": "csv", ".tsv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_CSV_OPTIONS = ("header", "delimiter", "quote", "formulas")
# For each URL scheme: the engine's folder in `tables`, which is also its extra, and its class.
_ENGINES = {
    "sqlite": ("sqlite", "Sqlite"),
    **dict.fromkeys(("postgresql", "postgres"), ("postgres", "Postgres")),
    **dict.fromkeys(("mysql", "mariadb"), ("mysql", "MySql")),
}
_DRIVERS = {"postgres": "a PostgreSQL table needs psycopg", "mysql": "a MySQL table needs PyMySQL"}


def format_of(name: str) -> str | None:
    """The format that a file's name stands for, if any."""
    return _FORMATS.get(PurePath(name.lower().removesuffix(".gz")).suffix)


def is_database(name: str) -> bool:
    return name.startswith(tuple(f"{scheme}://" for scheme in _ENGINES))


def file_of(name: str) -> str:
    """The path that a source reads, if it is local."""
    return name.removeprefix("sqlite:///")


def refuse_streams(names: Sequence[str], hint: str) -> None:
    """For a run that reads its sources again. A pipe would seem empty then."""
    for name in names:
        if name == "-" or _is_stream(name):
            what = "standard input" if name == "-" else printable(name)
            raise InputError(f"{what} cannot be read twice", hint)


def open_sources(
    names: Sequence[str], options: SourceOptions, warn: Warn, timeout: float
) -> list[Source]:
    """Where files meet databases, each kind takes the options that are for it."""
    if len({is_database(name) for name in names}) < 2:
        return [open_source(name, options, warn, timeout) for name in names]
    unset: dict[str, Any] = dict.fromkeys((*_CSV_OPTIONS, "format_", "comments"))
    own = {True: replace(options, **unset), False: for_a_file(options)}
    return [open_source(name, own[is_database(name)], warn, timeout) for name in names]


def for_a_file(options: SourceOptions) -> SourceOptions:
    return replace(
        options, table=None, all_tables=False, where=None, schema=None, exclude_table=None
    )


def open_source(
    name: str,
    options: SourceOptions,
    warn: Warn,
    timeout: float = PATIENCE_SECONDS,
    wanted: Set[str] = frozenset(),
) -> Source:
    """The source with this name, not yet read. A kind is imported only when it is used."""
    selection = Selection.of(options)
    if is_database(name):
        from party_client.sources.tables.source import Tables

        tables, selection = _table_choice(options), replace(selection, wanted=wanted)
        return Tables(_engine_class(name)(name, warn), tables, selection, warn, timeout)
    if "://" in name:
        raise InputError(
            "a source is a URL of an unknown kind",
            "Write sqlite:///FILE, postgresql://... or mysql://...",
        )
    given = {"--table": options.table, "--all-tables": options.all_tables, "--where": options.where}
    given |= {"--schema": options.schema, "--exclude-table": options.exclude_table}
    for flag in filter(given.get, given):
        raise InputError(
            f"{flag} is given, but {name} is a file",
            f"Write each database as a URL: sqlite:///{name}",
        )
    format_ = options.format_ or format_of(name) or "lines"
    source = _open_file(name, format_, options, warn, timeout)
    if selection == Selection():
        return source
    if format_ == "lines":
        raise InputError(
            f"{source.name} is read as lines, which have no columns",
            "Give --format csv or jsonl, or leave out the options on columns and names.",
        )
    return Reshaped(source, selection)


def _engine_class(url: str) -> Any:
    folder, name = _ENGINES[url.partition(":")[0]]
    try:
        return getattr(import_module(f"party_client.sources.tables.{folder}.engine"), name)
    except ImportError:
        if folder not in _DRIVERS:
            raise
        raise InputError(_DRIVERS[folder], f"Install setrelay[{folder}].") from None


def _table_choice(options: SourceOptions) -> TableChoice:
    tables = list(dict.fromkeys(options.table or ()))
    if bool(tables) == options.all_tables:
        cause = "--table and --all-tables are both given" if tables else "a database needs a table"
        raise InputError(cause, "Name it with --table, or else give --all-tables.")
    if options.format_:
        raise InputError("a database has no format", "Leave out --format.")
    if flags := _csv_flags(options) + ["--comments"] * (options.comments is not None):
        raise InputError(f"{flags[0]} is for files, not for a database", "Leave it out.")
    of_one = {"--key": options.key, "--columns": options.columns, "--exclude": options.exclude}
    for flag in filter(of_one.get, of_one) if len(tables) != 1 else ():
        raise InputError(f"{flag} is for one table", "Give that table a run of its own.")
    if tables and (options.schema or options.exclude_table):
        raise InputError(
            f"{'--schema' if options.schema else '--exclude-table'} is for --all-tables",
            "Give that, or name each table as SCHEMA.TABLE.",
        )
    schemas = list(dict.fromkeys(options.schema or ()))
    return TableChoice(tables, schemas, options.exclude_table or ())


def _open_file(
    name: str, format_: str, options: SourceOptions, warn: Warn, timeout: float
) -> FileSource:
    file, comment = TextFile(name, options.encoding), checked_prefix(options.comments)
    if format_ in ("lines", "jsonl") and (flags := _csv_flags(options)):
        raise InputError(
            f"{flags[0]} is for CSV, and {file.name} is read as {format_}",
            f"Give --format csv, or leave out {flags[0]}.",
        )
    match format_:
        case "lines":
            return Lines(file, warn, timeout, comment)
        case "csv":
            from party_client.sources.files.csv.choices import CsvChoices
            from party_client.sources.files.csv.source import CsvFile

            return CsvFile(file, warn, timeout, comment, CsvChoices.of(options))
        case "jsonl":
            from party_client.sources.files.jsonl import JsonLines

            return JsonLines(file, warn, timeout, comment)
    raise InputError(f"'{format_}' is not a format", "Give --format lines, csv or jsonl.")


def _csv_flags(options: SourceOptions) -> list[str]:
    return [f"--{name}" for name in _CSV_OPTIONS if getattr(options, name) is not None]


def _is_stream(name: str) -> bool:
    try:
        mode = Path(name).stat().st_mode
    except (OSError, ValueError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode) or stat.S_ISSOCK(mode)
