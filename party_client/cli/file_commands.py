"""`setrelay sketch`, `merge` and `decode`, for parties that are never online together."""

from pathlib import Path
from typing import Annotated

import typer

from party_client.cli.terminal import Display, say
from party_client.options import DisplayOptions, Json, Name, SecretFile, SourceOptions
from setrelay.options import Option, Quiet, Setting
from setrelay.text import counted, listing

Source = Annotated[str, typer.Argument(metavar="SOURCE", help="As for sync.")]
Output = Annotated[Path, Option("--output", "FILE", "Where to write.")]


def sketch(
    source: Source,
    *,
    capacity: Annotated[int, Setting("--capacity", "D", "The largest difference to recover.")],
    output: Output,
    name: Name = None,
    group: Annotated[str, Setting("--group", "NAME", "The parties' common name.")] = "files",
    secret_file: SecretFile = None,
    reading: SourceOptions,
    showing: DisplayOptions,
) -> None:
    """Write a sketch of SOURCE to a file."""
    from party_client.run import sketch_files

    with Display(showing) as display:
        own = sketch_files.OwnSet(source, name, secret_file, reading, display)
        size = sketch_files.sketch(own, group, capacity, output)
    if not showing.quiet:
        say(f"Wrote the sketch of {counted(size, 'item')} to {output}.")


def merge(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Sketches or summaries.")],
    *,
    output: Output,
    quiet: Quiet = False,
) -> None:
    """Merge sketch files into a summary."""
    from party_client.run import sketch_files

    named = sketch_files.merge(files, output)
    differing = counted(len(named.owned), "differing item")
    if not quiet:
        say(f"Wrote the summary of {listing(named.names)} to {output}: {differing}.")


def decode(
    summary: Annotated[Path, typer.Argument(metavar="SUMMARY", help="A summary or a sketch.")],
    source: Source,
    *,
    name: Name = None,
    secret_file: SecretFile = None,
    reading: SourceOptions,
    as_json: Json = False,
    showing: DisplayOptions,
) -> None:
    """Show the differing items that SOURCE holds, and who owns those that it lacks."""
    from party_client.cli import json_report, text_report
    from party_client.run import sketch_files

    with Display(showing) as display:
        own = sketch_files.OwnSet(source, name, secret_file, reading, display)
        decoded = sketch_files.decode(summary, own)
    if as_json:
        json_report.show_decoded(decoded)
    elif not showing.quiet:
        text_report.show_decoded(decoded)
