"""`setrelay-server`."""

import asyncio
import contextlib
import inspect
import logging
import resource
import signal
import sys
from contextlib import AbstractAsyncContextManager
from dataclasses import fields
from typing import Annotated

import typer

from relay_server.journal import JsonFormatter
from relay_server.relay import Relay, run_relay
from shared import kernel
from shared.errors import SetRelayError
from shared.limits import Limits, flag
from shared.text import SLOW_KERNEL, describe


def serve(
    host: Annotated[str, typer.Option(help="The address for parties.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free port.")] = 8750,
    store: Annotated[str, typer.Option(help="The SQLite file that holds rounds.")] = "setrelay.db",
    **limits: int,
) -> None:
    """Run a relay for any number of groups. Each option is also a SETRELAY_<OPTION> variable."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler])
    logging.getLogger("relay_server").setLevel(logging.INFO)
    if kernel.current() == "python":
        logging.warning(SLOW_KERNEL)
    _allow_more_files()
    asyncio.run(
        _until_signal(run_relay(host=host, port=port, store=store, limits=Limits(**limits)))
    )


async def _until_signal(starting: AbstractAsyncContextManager[Relay]) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with starting as relay:
        print(f"listening on {relay.url}", flush=True)
        await stop.wait()


def _allow_more_files() -> None:
    """The usual soft limit of 1,024 is less than one large round's connections."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def _with_limit_options() -> inspect.Signature:
    """`serve`'s signature with an option for each limit, so that `Limits` is their only list."""
    named = list(inspect.signature(serve).parameters.values())[:-1]
    for limit in fields(Limits):
        option = typer.Option(flag(limit.name), help=f"Limit: {limit.metadata['what']}.")
        keyword = inspect.Parameter.KEYWORD_ONLY
        annotation = Annotated[int, option]
        named.append(
            inspect.Parameter(limit.name, keyword, default=limit.default, annotation=annotation)
        )
    return inspect.Signature(named)


def main() -> None:
    app = typer.Typer(rich_markup_mode=None, pretty_exceptions_enable=False)
    vars(serve)["__signature__"] = _with_limit_options()
    app.command(context_settings={"auto_envvar_prefix": "SETRELAY"})(serve)
    try:
        app(prog_name="setrelay-server")
    except SetRelayError as error:
        print(describe(error), file=sys.stderr)
        sys.exit(2)
