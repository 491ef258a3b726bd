"""Multi-party set reconciliation. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from shared.errors import CapacityExceeded, SetRelayError

if TYPE_CHECKING:
    from party_client.api import reconcile, reconcile_blocking
    from party_client.item_set import ItemSet
    from party_client.result import Missing, Result
    from shared.sketch import Sketch
    from shared.summary import Summary

__all__ = [
    "CapacityExceeded",
    "ItemSet",
    "Missing",
    "Result",
    "SetRelayError",
    "Sketch",
    "Summary",
    "reconcile",
    "reconcile_blocking",
]

# Imported on first use, so that `setrelay --help` does not wait for NumPy and aiohttp.
_HOMES = {
    "ItemSet": "party_client.item_set",
    "Missing": "party_client.result",
    "Result": "party_client.result",
    "Sketch": "shared.sketch",
    "Summary": "shared.summary",
    "reconcile": "party_client.api",
    "reconcile_blocking": "party_client.api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
