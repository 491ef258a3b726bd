"""The public names, imported on first use so that --help need not wait for NumPy."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

_NAMES_IN = {
    "party_client.api.items": ("reconcile", "reconcile_blocking"),
    "party_client.api.sources": ("diff", "sync"),
    "party_client.api.watching": ("watch",),
    "party_client.report.report": ("Report",),
    "party_client.index.item_set": ("ItemSet",),
    "party_client.result.result": ("Missing", "Result"),
    "relay_server.relay": ("Relay", "run_relay"),
    "setrelay.algebra.sketch": ("Sketch",),
    "setrelay.algebra.summary": ("Summary",),
    "setrelay.errors": ("CapacityExceeded", "SetRelayError"),
    "setrelay.protocol.limits": ("Limits",),
}


def exports(package: dict[str, Any]) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for the package with these globals."""

    def find(name: str) -> object:
        for module, names in _NAMES_IN.items():
            if name in names and name in package["__all__"]:
                return getattr(import_module(module), name)
        raise AttributeError(f"module {package['__name__']!r} has no attribute {name!r}")

    return find, lambda: sorted({*package, *package["__all__"]})
