"""Makes items a batch at a time in C, and leaves to Python each one that the C declines.

The Python readers are the specification. Where the C is not built, they do all the work.
"""

from collections.abc import Callable, Iterable
from json.encoder import encode_basestring

import numpy as np

from setrelay import kernel
from setrelay.algebra.items import Items

try:
    from setrelay.kernel import _rows as c
except ImportError:
    _IS_BUILT = False
else:
    _IS_BUILT = True

__all__ = ["MAX_COLUMNS", "batch", "c", "completed", "heads_of", "is_in_use", "made"]

MAX_COLUMNS = 4096


def is_in_use() -> bool:
    return _IS_BUILT and kernel.current() != "python"


def batch(items: Items) -> tuple[bytes, bytes, bytes]:
    return items.data, items.starts.tobytes(), items.ends.tobytes()


def heads_of(names: Iterable[str]) -> tuple[bytes, ...]:
    """The JSON text before each value in a row with these sorted names."""
    return tuple(
        f"{',' if place else '{'}{encode_basestring(name)}:".encode()
        for place, name in enumerate(names)
    )


def made(
    count: int,
    in_c: Callable[[], tuple[bytes, bytes]],
    in_python: Callable[[list[int]], list[bytes]],
) -> Items:
    """Make `count` items, in C if it is in use. `in_python` makes those at the given positions."""
    if not (count and is_in_use()):
        return Items.of(in_python(list(range(count))))
    return completed(in_c(), in_python)


def completed(from_c: tuple[bytes, bytes], in_python: Callable[[list[int]], list[bytes]]) -> Items:
    data, packed_ends = from_c
    ends = np.frombuffer(packed_ends, np.uint32)
    starts = np.append(np.uint32(0), ends)[:-1]
    if not len(declined := np.flatnonzero(starts == ends)):
        return Items(data, starts, ends)
    rest, ends = Items.of(in_python(declined.tolist())), ends.copy()
    starts[declined], ends[declined] = rest.starts + len(data), rest.ends + len(data)
    return Items(data + rest.data, starts, ends)
