"""Settings of the process that make a command quicker. The library must not use them."""

import ctypes
import gc
import os
import platform
from importlib import import_module

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_USUAL_THRESHOLD = 700


def import_aiohttp() -> None:
    """Import aiohttp without letting it load certificates for contexts that no command uses."""
    before = os.environ.get("SSL_CERT_FILE")
    os.environ["SSL_CERT_FILE"] = os.devnull
    try:
        import_module("aiohttp")
    finally:
        del os.environ["SSL_CERT_FILE"]
        if before is not None:
            os.environ["SSL_CERT_FILE"] = before


def reuse_buffers() -> None:
    """Make glibc keep freed blocks, or each batch of a large source would fault in new pages."""
    if platform.libc_ver()[0] == "glibc":
        for parameter, size in ((_M_TRIM_THRESHOLD, 16 << 20), (_M_MMAP_THRESHOLD, 8 << 20)):
            ctypes.CDLL(None).mallopt(parameter, size)


def collect_garbage_as_usual() -> None:
    """The commands put that off, which suits only a short run."""
    gc.freeze()
    gc.set_threshold(_USUAL_THRESHOLD)
