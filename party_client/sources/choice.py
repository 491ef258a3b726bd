"""Which kind of source a name on the command line stands for."""

from pathlib import PurePath

from party_client.sources.base import Source, Warn
from party_client.sources.lines import Lines
from party_client.sources.text import TextFile
from shared.errors import InputError

_FORMATS = {".csv": "csv", ".tsv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_DATABASES = ("sqlite://", "postgresql://", "postgres://")


def format_of(name: str) -> str | None:
    """The format that a file's name stands for, if any."""
    return _FORMATS.get(PurePath(name.lower().removesuffix(".gz")).suffix)


def file_of(name: str) -> str:
    """The path that a source reads, if it is local."""
    return name.removeprefix("sqlite:///")


def open_source(
    name: str, format_: str | None, encoding: str | None, table: str | None, warn: Warn
) -> Source:
    """Nothing is read yet. The other kinds are imported late, to spare plain lines the time."""
    if name.startswith(_DATABASES):
        if table is None:
            raise InputError("a database needs a table", "Name it with --table.")
        if format_:
            raise InputError("a database has no format", "Leave out --format.")
        from party_client.sources.table import open_table

        return open_table(name, table, warn)
    if "://" in name:
        raise InputError(
            "a source is a URL of an unknown kind", "Write sqlite:///FILE or postgresql://..."
        )
    if table is not None:
        raise InputError(f"--table is given, but {name} is a file", f"Write sqlite:///{name}.")
    file = TextFile(name, encoding)
    match format_ or format_of(name) or "lines":
        case "lines":
            return Lines(file)
        case "csv":
            from party_client.sources.csv_file import CsvFile

            return CsvFile(file, warn)
        case "jsonl":
            from party_client.sources.jsonl import JsonLines

            return JsonLines(file)
    raise InputError(f"'{format_}' is not a format", "Give --format lines, csv or jsonl.")
