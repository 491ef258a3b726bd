"""Multi-party set reconciliation. The names in `__all__` are the whole public API."""

from typing import TYPE_CHECKING

from shared.errors import CapacityExceeded, SetRelayError
from shared.lazy import exports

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
    __getattr__ = exports(__name__, _HOMES)
