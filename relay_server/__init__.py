"""The relay: folds the parties' sketches and passes on the items that they lack."""

from typing import TYPE_CHECKING

from shared.lazy import exports
from shared.limits import Limits

__all__ = ["Limits", "Relay", "run_relay"]

if TYPE_CHECKING:
    from relay_server.relay import Relay, run_relay
else:
    __getattr__ = exports(__name__, dict.fromkeys(["Relay", "run_relay"], "relay_server.relay"))
