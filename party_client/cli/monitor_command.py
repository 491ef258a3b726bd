"""`setrelay monitor`."""

from typing import Annotated

import typer

from party_client.cli.round_commands import RelayUrl
from party_client.options import (
    FeedOptions,
    MetricsOptions,
    MonitorOptions,
    MonitorRoundOptions,
    SourceOptions,
)
from setrelay.options import Option


def monitor(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE", help="Several databases or files, or one with --relay."),
    ],
    *,
    checking: MonitorOptions,
    feed: FeedOptions,
    relay: RelayUrl = None,
    round_: MonitorRoundOptions,
    reading: SourceOptions,
    on_change: Annotated[
        str | None,
        Option("--on-change", "COMMAND", "Run this when the findings change, with their JSON."),
    ] = None,
    as_json: Annotated[bool, Option("--json", "", "Print a line of JSON for each check.")] = False,
    metrics: MetricsOptions,
) -> None:
    """Say whether the copies are right, at a cost that follows their changes. It never writes."""
    from party_client.cli.monitoring import monitor_until_signal
    from party_client.monitor.monitor import MonitorTask

    task = MonitorTask(sources, reading, checking, feed)
    monitor_until_signal(task, relay, round_, metrics, as_json, on_change)
