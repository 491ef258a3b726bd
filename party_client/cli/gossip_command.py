"""`setrelay gossip`."""

from typing import Annotated

import typer

from party_client.cli.options import Json, LinkOptions, Output, RoundOptions, SourceOptions
from shared.cli.options import DoorOptions, spread
from shared.limits import RELAY_ONLY, Limits


def gossip(
    source: Annotated[str | None, typer.Argument(metavar="SOURCE", help="As for sync.")] = None,
    *,
    links: LinkOptions,
    round_: RoundOptions,
    reading: SourceOptions,
    output: Output = None,
    as_json: Json = False,
    door: DoorOptions,
    limits: Limits,
) -> None:
    """Add to SOURCE what other parties hold, through neighbours and with no relay."""
    from party_client.cli.gossip_job import Neighbourhood
    from party_client.cli.job import Job

    job = Job([] if source is None else [source], reading, True, output, as_json)
    job.run(Neighbourhood(links, round_, door, limits), round_)


def register(app: typer.Typer) -> None:
    app.command()(spread(gossip, without=RELAY_ONLY))
