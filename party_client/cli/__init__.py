"""`setrelay`. The commands import their machinery only when they run, to keep --help quick."""

import os
import sys

import typer

from party_client.cli import round_commands
from shared.errors import SetRelayError
from shared.text import describe

app = typer.Typer(
    help="Bring nearly equal sets on many machines to their union, sending only what differs.",
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
)
round_commands.register(app)


def main() -> None:
    # NumPy's BLAS starts a thread for each core, and nothing here uses it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="setrelay")
    except SetRelayError as error:
        print(describe(error), file=sys.stderr)
        sys.exit(2)
    except Exception as error:  # status 1 means "different", so no failure may end with it
        hint = (
            "Please report this as a bug." if not isinstance(error, OSError | MemoryError) else ""
        )
        print(describe(SetRelayError(f"{type(error).__name__}: {error}", hint)), file=sys.stderr)
        sys.exit(2)
