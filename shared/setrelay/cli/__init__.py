"""What both commands share. Nothing here may import NumPy or aiohttp, which would slow --help."""

import logging
import os
import re
import sys
from typing import Annotated

import typer

from setrelay.cli.shortage import OncePerShortage
from setrelay.cli.streams import tolerate_closed_pipes
from setrelay.errors import SetRelayError
from setrelay.text import describe


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        from setrelay import kernel

        print(f"setrelay {version('setrelay')} (kernel: {kernel.current()})", flush=True)
        raise typer.Exit


Version = Annotated[
    bool,
    typer.Option(
        "--version", callback=_show_version, is_eager=True, help="Show the version and the kernel."
    ),
]


def new_app(about: str | None = None) -> typer.Typer:
    return typer.Typer(
        help=about, rich_markup_mode=None, pretty_exceptions_enable=False, no_args_is_help=True
    )


def run(app: typer.Typer, name: str) -> None:
    """Run a command. Every failure exits with status 2, since 1 means "different" sets."""
    tolerate_closed_pipes()
    _forget_service_links()
    logging.getLogger("asyncio").addFilter(OncePerShortage())
    try:
        app(prog_name=name)
    except Exception as error:
        if isinstance(error, MemoryError):
            error = SetRelayError("out of memory", "Allow this process more memory.")
        elif not isinstance(error, SetRelayError):
            hint = "" if isinstance(error, OSError) else "Please report this bug."
            error = SetRelayError(f"{type(error).__name__}: {error}", hint)
        print(describe(error), file=sys.stderr)
        sys.exit(2)


def _forget_service_links() -> None:
    """Ignore the NAME_PORT=tcp://... variables that Kubernetes sets for a service with our name."""
    for name, value in list(os.environ.items()):
        if re.fullmatch(r"SETRELAY_(\w+_)?PORT", name) and re.match("(tcp|udp|sctp)://", value):
            del os.environ[name]
