"""`setrelay undo`."""

import json
from dataclasses import asdict
from datetime import datetime
from typing import Annotated

import typer

from party_client.cli.terminal import Display, say
from party_client.options import DisplayOptions, Json, State
from setrelay.options import Option


def undo(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A file or a database.")],
    *,
    table: Annotated[
        list[str] | None, Option("--table", "NAME", "Take the latest run that changed this table.")
    ] = None,
    state: State = None,
    as_json: Json = False,
    showing: DisplayOptions,
) -> None:
    """Reverse the latest run that removed or updated anything in SOURCE."""
    from party_client.cli.text_report import changes_in_words
    from party_client.run.undo import undo

    with Display(showing) as display:
        undone = undo(source, table or (), state, display.warn)
    when = datetime.fromtimestamp(undone.at).astimezone().isoformat(" ", "seconds")
    if as_json:
        print(json.dumps(asdict(undone) | {"at": when}), flush=True)
    elif not showing.quiet:
        changes = changes_in_words(undone.added, undone.removed, undone.updated)
        say(f"Undid the run of {when}.")
        say(f"{undone.source}: {changes}.")
    raise typer.Exit(int(undone.left > 0))
