"""`setrelay-server`."""

from pathlib import Path
from typing import Annotated

from shared.cli import Version, new_app, run
from shared.cli.options import DoorOptions, setting, spread
from shared.limits import Limits
from shared.transport import tls, tokens


def serve(
    *,
    host: Annotated[str, setting("--host", "HOST", "The address for parties.")] = "127.0.0.1",
    port: Annotated[int, setting("--port", "N", "Their port, or 0 for a free one.")] = 8750,
    admin_host: Annotated[
        str, setting("--admin-host", "HOST", "The address for operators: status and metrics.")
    ] = "127.0.0.1",
    admin_port: Annotated[
        int | None, setting("--admin-port", "N", "Their port, if not the one after --port.")
    ] = None,
    store: Annotated[
        str, setting("--store", "FILE|URL", "A SQLite file, or postgresql://...")
    ] = "setrelay.db",
    token_file: Annotated[
        Path | None, setting("--tokens", "FILE", "A group and its token on each line.")
    ] = None,
    door: DoorOptions,
    limits: Limits,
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
        allow_anonymous=door.allow_anonymous,
        tls=tls.for_listening(door.tls_cert, door.tls_key),
        limits=limits,
    )
    run_until_signal(starting)


def main() -> None:
    app = new_app()
    app.command()(spread(serve))
    run(app, "setrelay-server")
