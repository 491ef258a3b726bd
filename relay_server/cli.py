"""The `setrelay-server` command."""

from pathlib import Path
from typing import Annotated

from setrelay.cli import Version, new_app, run
from setrelay.cli.options import add_command
from setrelay.options import AccessOptions, Quiet, Setting
from setrelay.protocol.limits import Limits
from setrelay.transport import tls, tokens


def serve(
    *,
    host: Annotated[str, Setting("--host", "HOST", "The address for parties.")] = "127.0.0.1",
    port: Annotated[int, Setting("--port", "N", "Their port, or 0 for a free one.")] = 8750,
    admin_host: Annotated[
        str, Setting("--admin-host", "HOST", "The address for operators: status and metrics.")
    ] = "127.0.0.1",
    admin_port: Annotated[
        int | None, Setting("--admin-port", "N", "Their port, if not the one after --port.")
    ] = None,
    store: Annotated[
        str, Setting("--store", "FILE|URL", "A SQLite file, or postgresql://...")
    ] = "setrelay.db",
    token_file: Annotated[
        Path | None, Setting("--tokens", "FILE", "A group and its token on each line.")
    ] = None,
    access: AccessOptions,
    limits: Limits,
    quiet: Quiet = False,
    version: Version = False,
) -> None:
    """Run a relay for any number of groups.

    SETRELAY_TOKEN sets one token for all groups. Each option is also a SETRELAY_<OPTION> variable.
    """
    from relay_server.process import run_until_signal
    from relay_server.relay import run_relay

    if admin_port is None:
        admin_port = port + 1 if port else 0
    starting = run_relay(
        host=host,
        port=port,
        admin_host=admin_host,
        admin_port=admin_port,
        store=store,
        tokens=tokens.gather(token_file),
        allow_anonymous=access.allow_anonymous,
        tls=tls.for_listening(access.tls_cert, access.tls_key),
        limits=limits,
    )
    run_until_signal(starting, quiet)


app = new_app()
add_command(app, serve)


def main() -> None:
    run(app, "setrelay-server")
