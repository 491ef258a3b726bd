"""Every path of the kernel, whether or not it runs here."""

import pytest

from setrelay import kernel
from tests.support.marks import slow
from tests.support.processes import need

NATIVE_PATHS = ("avx512", "avx2", "scalar")
ALL_PATHS = (*NATIVE_PATHS, "python")
# For a sweep that takes the Python twin seconds.
slow_twin = pytest.mark.parametrize("kernel_path", [*NATIVE_PATHS, slow("python")], indirect=True)


def need_path(path):
    """CI must have the C kernel, but cannot choose its processor."""
    if path in NATIVE_PATHS:
        need("scalar" in kernel.PATHS, "the C kernel is not built")
    if path not in kernel.PATHS:
        pytest.skip(f"this processor has no {path}")
