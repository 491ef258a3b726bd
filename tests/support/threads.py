"""Work that goes on beside a test."""

import threading
from contextlib import contextmanager


@contextmanager
def in_background(work):
    """Run `work` on a thread. It is given an event, which is set when the block ends."""
    stop = threading.Event()
    (thread := threading.Thread(target=work, args=(stop,))).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
