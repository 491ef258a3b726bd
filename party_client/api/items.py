"""A round for items that a program hands over."""

import asyncio
import inspect
import os
import warnings
from collections.abc import Callable, Coroutine, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from party_client.api.arguments import check_types, naming_arguments
from party_client.index.batches import batches_of, check_items
from party_client.index.item_set import ItemSet, index_for_round
from party_client.index.local import LocalIndex
from party_client.meeting.base import Offer
from party_client.meeting.membership import make_membership
from party_client.meeting.relay.remote import RemoteRelay
from party_client.observer import CallbackObserver
from party_client.options import TIMEOUT_SECONDS
from party_client.result.result import Result
from setrelay import kernel
from setrelay.text import SLOW_KERNEL
from setrelay.transport.endpoint import Endpoint

Arguments = ParamSpec("Arguments")
T = TypeVar("T")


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
    progress: Callable[[str], object] | None = None,
) -> Result:
    """Take part in the group's next round, and return what this party lacks.

    `items` is read once, on a worker thread; a str stands for its UTF-8 bytes. For round after
    round of much the same items, pass an ItemSet.

    `parties` is a count or a roster, and `name` defaults to the host's. With a `capacity`, one
    sketch of that size goes up; without, no bound on the difference is needed. `token` defaults to
    SETRELAY_TOKEN, the group's `secret` encrypts the items, and `ca` is a file of certificates to
    trust. `progress` is told in words, on the event loop, whenever the round moves on. Raises
    SetRelayError.
    """

    def prepare() -> tuple[Offer, RemoteRelay]:
        endpoint = Endpoint.parse(relay, token, Path(ca) if ca else None)
        membership = make_membership(group, name, parties, capacity, quorum, timeout, secret)
        if isinstance(items, ItemSet):
            index = index_for_round(items, membership.salt, capacity)
        else:
            index = LocalIndex(batches_of(items), membership.salt)
        return Offer(index), RemoteRelay(endpoint, membership)

    check_types(relay=relay, group=group, parties=parties, name=name, capacity=capacity)
    check_types(
        quorum=quorum, timeout=timeout, token=token, secret=secret, ca=ca, progress=progress
    )
    check_items(items)
    if kernel.current() == "python":
        warnings.warn(SLOW_KERNEL, RuntimeWarning, stacklevel=2)
    with naming_arguments():
        own, meeting = await asyncio.to_thread(prepare)
        async with meeting.meet([own], CallbackObserver(progress).show) as [result]:
            return result


def off_any_loop(work: Callable[[], T]) -> T:
    """Run the `work` on a thread with no event loop. A notebook's own thread has one."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(work).result()
    return work()


def _blocking(
    call: Callable[Arguments, Coroutine[Any, Any, Result]],
) -> Callable[Arguments, Result]:
    def reconcile_blocking(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        """`reconcile`, with the same arguments, for code that is not asynchronous."""
        return off_any_loop(lambda: asyncio.run(call(*args, **kwargs)))

    vars(reconcile_blocking)["__signature__"] = inspect.signature(call)
    return reconcile_blocking


reconcile_blocking = _blocking(reconcile)
