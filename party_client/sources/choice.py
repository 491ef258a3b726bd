"""Which kind of source a name on the command line stands for."""

from pathlib import PurePath

from party_client.sources.base import Source, Warn
from party_client.sources.lines import Lines
from party_client.sources.text import TextFile
from shared.errors import InputError

_FORMATS = {".csv": "csv", ".tsv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_DATABASES = ("sqlite://", "postgresql://", "postgres://")


def is_database(name: str) -> bool:
    return name.startswith(_DATABASES)


def open_source(
    name: str, format_: str | None, encoding: str | None, table: str | None, warn: Warn
) -> Source:
    """Nothing is read yet. The other kinds are imported late, to spare plain lines the time."""
    if is_database(name):
        if table is None or format_:
            raise InputError("a database needs --table, and has no --format")
        from party_client.sources.table import open_table

        return open_table(name, table, warn)
    if "://" in name:
        raise InputError(
            "a source is a URL of an unknown kind", "Write sqlite:///FILE or postgresql://..."
        )
    if table is not None:
        raise InputError(f"--table is given, but {name} is a file", f"Write sqlite:///{name}.")
    file = TextFile(name, encoding)
    match format_ or _FORMATS.get(PurePath(name.lower().removesuffix(".gz")).suffix, "lines"):
        case "lines":
            return Lines(file)
        case "csv":
            from party_client.sources.csv_file import CsvFile

            return CsvFile(file, warn)
        case "jsonl":
            from party_client.sources.jsonl import JsonLines

            return JsonLines(file)
    raise InputError(f"'{format_}' is not a format", "Give --format lines, csv or jsonl.")
