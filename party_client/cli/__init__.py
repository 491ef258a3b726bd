"""`setrelay`. The commands import their machinery only when they run, to keep --help quick."""

import atexit
import gc
import os

from party_client.cli import file_commands, gossip_command, round_commands
from shared.cli import Version, new_app, run

app = new_app("Bring nearly equal sets on many machines to their union, sending only what differs.")
round_commands.register(app)
gossip_command.register(app)
file_commands.register(app)


@app.callback()
def _top(version: Version = False) -> None:
    pass


def main() -> None:
    # NumPy's BLAS starts a thread for each core, and nothing here uses it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports make objects that live to the end, and collecting among them takes a fifth of a
    # short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    run(app, "setrelay")
