"""Reconciliation from Python."""

import asyncio
import inspect
import os
import warnings
from collections.abc import Callable, Coroutine, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ParamSpec

from party_client.connection import take_part
from party_client.defaults import TIMEOUT_SECONDS
from party_client.dial import Endpoint
from party_client.index import Indexer
from party_client.item_set import ItemSet, Snapshot
from party_client.party import Party
from party_client.result import Result
from party_client.seat import make_seat
from party_client.sources.memory import batches_of
from shared import kernel
from shared.keys import first_salt
from shared.text import SLOW_KERNEL

Arguments = ParamSpec("Arguments")


async def reconcile(
    items: Iterable[bytes | str],
    *,
    relay: str,
    group: str,
    parties: int | Sequence[str],
    name: str | None = None,
    capacity: int | None = None,
    quorum: int | None = None,
    timeout: float = TIMEOUT_SECONDS,
    token: str | None = None,
    secret: bytes | str | None = None,
    ca: str | os.PathLike[str] | None = None,
) -> Result:
    """Take part in the group's next round, and return what this party lacks.

    `items` is read once, on a worker thread; a str stands for its UTF-8 bytes. For round after
    round of much the same items, pass an ItemSet.

    `parties` is a
    count or a roster, and `name` defaults to the host's. With a `capacity`, one sketch of that
    size goes up; without, no bound on the difference is needed. `token` defaults to
    SETRELAY_TOKEN, the group's `secret` encrypts the items, and `ca` is a file of certificates to
    trust. Raises SetRelayError.
    """

    def prepare() -> tuple[Party, Endpoint]:
        endpoint = Endpoint.parse(relay, token, Path(ca) if ca else None)
        seat = make_seat(
            group=group,
            name=name,
            parties=parties,
            capacity=capacity,
            quorum=quorum,
            timeout=timeout,
            secret=secret,
        )
        if isinstance(items, ItemSet):
            held: Indexer = Snapshot(items, seat.mix(first_salt(group)), capacity)
        else:
            held = Indexer(batches_of(items))
        return Party(seat, held, os.urandom(16)), endpoint

    if kernel.current() == "python":
        warnings.warn(SLOW_KERNEL, RuntimeWarning, stacklevel=2)
    party, endpoint = await asyncio.to_thread(prepare)
    async with take_part(party, endpoint, progress=lambda _: None) as result:
        return result


def _blocking(
    call: Callable[Arguments, Coroutine[Any, Any, Result]],
) -> Callable[Arguments, Result]:
    def reconcile_blocking(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        """`reconcile`, with the same arguments, for code that is not asynchronous."""
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            pass
        else:
            # As in a notebook, whose thread already has a loop.
            with ThreadPoolExecutor(1) as thread:
                return thread.submit(asyncio.run, call(*args, **kwargs)).result()
        return asyncio.run(call(*args, **kwargs))

    vars(reconcile_blocking)["__signature__"] = inspect.signature(call)
    return reconcile_blocking


reconcile_blocking = _blocking(reconcile)
