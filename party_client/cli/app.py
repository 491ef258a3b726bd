"""The commands. Each imports its machinery only when it runs, to keep --help quick."""

from collections.abc import Callable

import typer

from party_client.cli import (
    file_commands,
    gossip_command,
    monitor_command,
    round_commands,
    undo_command,
    watch_command,
)
from setrelay.cli import Version, new_app
from setrelay.cli.options import add_command
from setrelay.protocol.limits import RELAY_ONLY

# With the options of its dataclasses that each does not take.
_COMMANDS: dict[Callable[..., None], tuple[str, ...]] = {
    round_commands.sync: (),
    round_commands.diff: (),
    watch_command.watch: ("parties", "quorum", "recheck"),
    monitor_command.monitor: ("capacity", "quorum", "exclude"),
    undo_command.undo: (),
    gossip_command.gossip: (*RELAY_ONLY, "recheck"),
    file_commands.sketch: ("key", "exclude"),
    file_commands.merge: (),
    file_commands.decode: ("key", "exclude"),
}


def make_app(first_word: str | None = None) -> typer.Typer:
    """The application. If `first_word` names a command, only that one is built, to save time."""
    app = new_app("Keep copies of a set on many machines right, sending only what differs.")
    for command in [each for each in _COMMANDS if each.__name__ == first_word] or _COMMANDS:
        add_command(app, command, _COMMANDS[command])
    app.callback()(_top)
    return app


def _top(version: Version = False) -> None:
    pass
