"""Multi-party set reconciliation. The names in `__all__` are the whole public API."""

from typing import TYPE_CHECKING

from setrelay.lazy import exports

if TYPE_CHECKING:
    from party_client.api.items import reconcile, reconcile_blocking
    from party_client.api.sources import diff, sync
    from party_client.api.watching import watch
    from party_client.index.item_set import ItemSet
    from party_client.report.report import Report
    from party_client.result.result import Missing, Result
    from relay_server.relay import Relay, run_relay
    from setrelay.algebra.sketch import Sketch
    from setrelay.algebra.summary import Summary
    from setrelay.errors import CapacityExceeded, SetRelayError
    from setrelay.protocol.limits import Limits

__all__ = ["CapacityExceeded", "ItemSet", "Missing", "Result", "SetRelayError", "Sketch", "Summary"]
__all__ += ["Limits", "Relay", "reconcile", "reconcile_blocking", "run_relay"]
__all__ += ["Report", "diff", "sync", "watch"]

if not TYPE_CHECKING:
    __getattr__, __dir__ = exports(globals())
