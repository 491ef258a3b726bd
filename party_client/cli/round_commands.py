"""`setrelay sync` and `setrelay diff`."""

from typing import Annotated

import typer

from party_client.cli.options import Json, Output, RoundOptions, SourceOptions
from shared.cli.options import setting, spread

Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SOURCE",
        help="A file, - for standard input, sqlite:///FILE or postgresql://... "
        "Several reconcile with each other, with no relay.",
    ),
]
RelayUrl = Annotated[str | None, setting("--relay", "URL", "The relay, as http://HOST:PORT.")]


def sync(
    sources: Sources,
    *,
    relay: RelayUrl = None,
    round_: RoundOptions,
    reading: SourceOptions,
    output: Output = None,
    as_json: Json = False,
) -> None:
    """Add to SOURCE the items that only other parties hold."""
    from party_client.cli.job import Job
    from party_client.cli.round_job import Round

    Job(sources, reading, write=True, output=output, as_json=as_json).run(
        Round(relay, round_), round_
    )


def diff(
    sources: Sources,
    *,
    relay: RelayUrl = None,
    round_: RoundOptions,
    reading: SourceOptions,
    as_json: Json = False,
) -> None:
    """Show who lacks what, and write nothing. Exits 1 if the sets differ."""
    from party_client.cli.job import Job
    from party_client.cli.round_job import Round

    Job(sources, reading, write=False, output=None, as_json=as_json).run(
        Round(relay, round_), round_
    )


def register(app: typer.Typer) -> None:
    app.command()(spread(sync))
    app.command()(spread(diff))
