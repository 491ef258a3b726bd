"""Retrying while another program is using a source."""

import time
from collections.abc import Callable
from typing import TypeVar

from setrelay.errors import InputError

T = TypeVar("T")

# The longest wait for another program, however long the timeout.
PATIENCE_SECONDS = 30.0
# How long a source may stay unreadable because another program is saving it.
SECONDS_FOR_A_SAVE = 5
MAX_CANCELLATIONS = 15


class Busy(InputError):
    """An error that is worth a retry: another program is using the source."""


class Cancelled(Busy):
    """The error for a read that the server cut short. It is retried, however long it had run."""


def retrying(work: Callable[[], T], patience: float) -> T:
    deadline, pause, cancellations = time.monotonic() + patience, 0.005, 0
    while True:
        try:
            return work()
        except Cancelled:
            if (cancellations := cancellations + 1) == MAX_CANCELLATIONS:
                raise
            left = pause = min(1, 0.005 * 2**cancellations)
        except Busy:
            if (left := deadline - time.monotonic()) <= 0:
                raise
        time.sleep(min(pause, left))
        pause = min(2 * pause, 0.1)
