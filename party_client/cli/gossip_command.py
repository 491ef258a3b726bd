"""`setrelay gossip`."""

from typing import Annotated

import typer

from party_client.options import (
    DisplayOptions,
    GossipPolicyOptions,
    Json,
    LinkOptions,
    Output,
    RoundOptions,
    SourceOptions,
)
from setrelay.errors import InputError
from setrelay.options import AccessOptions
from setrelay.protocol.limits import Limits


def gossip(
    source: Annotated[str | None, typer.Argument(metavar="SOURCE", help="As for sync.")] = None,
    *,
    links: LinkOptions,
    round_: RoundOptions,
    reading: SourceOptions,
    repairing: GossipPolicyOptions,
    output: Output = None,
    as_json: Json = False,
    showing: DisplayOptions,
    access: AccessOptions,
    limits: Limits,
) -> None:
    """Add to SOURCE what other parties hold, through neighbours and with no relay."""
    from party_client.cli.reporting import run_and_report
    from party_client.meeting.gossip.meeting import Gossip
    from party_client.run.task import Task

    task = Task([] if source is None else [source], reading, round_, True, output, repairing)
    if task.policy.kind not in ("union", "changes"):
        raise InputError(
            "gossip does not learn who holds what",
            "Give --policy union or changes, or use a relay.",
        )
    if links.forward == bool(task.sources):
        raise InputError("a node is a party or a forwarder", "Give either SOURCE or --forward.")
    if links.forward and (output or round_.secret_file):
        raise InputError("a forwarder has no items", "Leave out --output and --secret-file.")
    run_and_report(task, Gossip(links, round_, access, limits), as_json, showing)
