"""The relay: folds the parties' sketches and passes on the items that they lack."""

from relay_server.relay import Relay, run_relay
from shared.limits import Limits

__all__ = ["Limits", "Relay", "run_relay"]
