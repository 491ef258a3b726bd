"""`setrelay sync` and `setrelay diff`."""

from typing import Annotated, Any

import typer

from party_client.cli.start_up import import_aiohttp, reuse_buffers
from party_client.options import (
    DisplayOptions,
    Json,
    OnChange,
    Output,
    PolicyOptions,
    RoundOptions,
    SourceOptions,
    Sql,
)
from setrelay.options import Setting

Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SOURCE",
        help="A file, - for standard input, sqlite:///FILE, postgresql://... or mysql://... "
        "Several reconcile with each other, with no relay.",
    ),
]
RelayUrl = Annotated[str | None, Setting("--relay", "URL", "The relay, as http://HOST:PORT.")]


def sync(
    sources: Sources,
    *,
    relay: RelayUrl = None,
    round_: RoundOptions,
    reading: SourceOptions,
    repairing: PolicyOptions,
    output: Output = None,
    on_change: OnChange = None,
    as_json: Json = False,
    showing: DisplayOptions,
) -> None:
    """Add to SOURCE the items that only other parties hold, or repair it by a policy."""
    _run(
        sources,
        relay,
        round_,
        reading,
        as_json,
        showing,
        on_change,
        write=True,
        output=output,
        repairing=repairing,
    )


def diff(
    sources: Sources,
    *,
    relay: RelayUrl = None,
    round_: RoundOptions,
    reading: SourceOptions,
    repairing: PolicyOptions,
    sql: Sql = None,
    as_json: Json = False,
    showing: DisplayOptions,
) -> None:
    """Show who lacks what, or a policy's plan, and change nothing. Exits 1 if the sets differ."""
    _run(sources, relay, round_, reading, as_json, showing, repairing=repairing, sql=sql)


def _run(
    sources: list[str],
    relay: str | None,
    options: RoundOptions,
    reading: SourceOptions,
    as_json: bool,
    showing: DisplayOptions,
    on_change: str | None = None,
    **writing: Any,
) -> None:
    from party_client.cli.reporting import run_and_report
    from party_client.meeting.choice import choose_meeting
    from party_client.run.task import Task

    if len(sources) == 1:
        import_aiohttp()
    else:
        reuse_buffers()
    task = Task(sources, reading, options, **writing)
    meeting = choose_meeting(len(sources), relay, options, writes=task.changes_sources)
    run_and_report(task, meeting, as_json, showing, on_change)
