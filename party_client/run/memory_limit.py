"""How much memory this process may use, so that a source too large for it is refused in words."""

import contextlib
import re
import resource
from collections.abc import Iterator
from pathlib import Path

from setrelay.errors import LimitExceeded
from setrelay.text import listing

_CONTROL_GROUPS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# The rest of a container's memory is left for the program's code and the system's own use.
_SHARE_FOR_DATA = 0.9
_is_own_process = False


def allow_lowering() -> None:
    """Let this process's limit be lowered while sources are read. It is for the commands alone."""
    global _is_own_process
    _is_own_process = True


@contextlib.contextmanager
def within_memory(*names: str) -> Iterator[None]:
    """If memory runs out, the error has the `names` of what was being held, and the limit."""
    # Worked out first, since by then there may be no room to do so.
    limit = _least(_container_limit(), *map(_soft, (resource.RLIMIT_AS, resource.RLIMIT_DATA)))
    room = f"this process's limit of {limit // 10**6:,} MB" if limit else "this machine's memory"
    too_large = LimitExceeded(
        f"{listing(names or ['the round'])} {'do' if len(names) > 1 else 'does'} not fit in {room}",
        "Allow more memory, or split the source. See also that TMPDIR has room for its items.",
    )
    try:
        yield
    except MemoryError:
        raise too_large from None
    except RuntimeError as error:
        # A thread's stack is memory too.
        if limit and str(error) == "can't start new thread":
            raise too_large from None
        raise


@contextlib.contextmanager
def short_of_container_limit() -> Iterator[None]:
    """Makes allocation fail with MemoryError, where the container would kill the process.

    It does nothing in the library, since the limit would be that of someone else's program.
    """
    if not _is_own_process:
        yield
        return
    before = resource.getrlimit(resource.RLIMIT_DATA)
    if limit := _container_limit():
        with contextlib.suppress(OSError, KeyError, ValueError):
            status = Path("/proc/self/status").read_text()
            kilobytes = dict(re.findall(r"(\w+):\s+(\d+) kB", status))
            # The container counts only the pages that have been touched.
            untouched = 1024 * (int(kilobytes["VmData"]) - int(kilobytes["RssAnon"]))
            cap = int(_SHARE_FOR_DATA * limit) + untouched
            resource.setrlimit(resource.RLIMIT_DATA, (_least(cap, before[0]), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)


def _container_limit() -> int:
    for path in _CONTROL_GROUPS:
        with contextlib.suppress(OSError, ValueError):
            return _least(int(Path(path).read_text()))
    return 0


def _soft(kind: int) -> int:
    return resource.getrlimit(kind)[0]


def _least(*limits: int) -> int:
    """0 if there is none. No limit is spelt as -1 or as a huge number."""
    return min((limit for limit in limits if 0 < limit < 1 << 60), default=0)
