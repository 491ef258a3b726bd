"""`setrelay`."""

import atexit
import gc
import os
import sys


def main() -> None:
    # NumPy's BLAS starts a thread for each core, and nothing here uses it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports make objects that live to the end, and collecting among them takes a fifth of a
    # short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        from party_client.cli.app import make_app
        from party_client.run.memory_limit import allow_lowering
        from setrelay.cli import run

        allow_lowering()
        run(make_app(*sys.argv[1:2]), "setrelay")
    except KeyboardInterrupt:  # during start-up, before Typer can see it
        sys.exit(130)
