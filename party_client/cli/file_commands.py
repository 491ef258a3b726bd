"""`setrelay sketch`, `merge` and `decode`, for parties that are never online together."""

from pathlib import Path
from typing import Annotated

import typer

from party_client.cli.options import Json, Name, SecretFile, SourceOptions
from shared.cli.options import option, setting, spread

Source = Annotated[str, typer.Argument(metavar="SOURCE", help="As for sync.")]
Output = Annotated[Path, option("--output", "FILE", "Where to write.")]


def sketch(
    source: Source,
    *,
    capacity: Annotated[int, setting("--capacity", "D", "The largest difference to recover.")],
    output: Output,
    name: Name = None,
    group: Annotated[str, setting("--group", "NAME", "The parties' common name.")] = "files",
    secret_file: SecretFile = None,
    reading: SourceOptions,
) -> None:
    """Write a sketch of SOURCE to a file."""
    from party_client.cli import file_job

    file_job.sketch(file_job.Own(source, name, secret_file, reading), group, capacity, output)


def merge(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Sketches or summaries.")],
    *,
    output: Output,
) -> None:
    """Merge sketch files into a summary."""
    from party_client.cli import file_job

    file_job.merge(files, output)


def decode(
    summary: Annotated[Path, typer.Argument(metavar="SUMMARY", help="A summary or a sketch.")],
    source: Source,
    *,
    name: Name = None,
    secret_file: SecretFile = None,
    reading: SourceOptions,
    as_json: Json = False,
) -> None:
    """Show the differing items that SOURCE holds, and who owns those that it lacks."""
    from party_client.cli import file_job

    file_job.decode(summary, file_job.Own(source, name, secret_file, reading), as_json)


def register(app: typer.Typer) -> None:
    app.command()(spread(sketch, without=("key", "exclude")))
    app.command()(spread(merge))
    app.command()(spread(decode, without=("key", "exclude")))
