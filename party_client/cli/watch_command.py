"""`setrelay watch`."""

from typing import Annotated

import typer

from party_client.cli.round_commands import RelayUrl
from party_client.options import (
    FeedOptions,
    Json,
    OnChange,
    SourceOptions,
    WatchOptions,
    WatchPolicyOptions,
)
from setrelay.options import Option, Quiet


def watch(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A file or a database.")],
    *,
    relay: RelayUrl = None,
    round_: WatchOptions,
    reading: SourceOptions,
    repairing: WatchPolicyOptions,
    every: Annotated[
        float, Option("--every", "SECONDS", "How often to read a source that gives no notice.")
    ] = 5,
    feed: FeedOptions,
    on_change: OnChange = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Keep SOURCE in step with the group's other watchers, until stopped."""
    from party_client.cli.watching import RoundPrinter, watch_until_signal
    from party_client.run.task import Task

    task = Task([source], reading, round_, write=True, repairing=repairing)
    watch_until_signal(task, relay, every, feed, RoundPrinter(as_json, quiet, on_change))
