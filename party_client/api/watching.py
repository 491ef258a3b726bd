"""`watch` for Python: an ItemSet that stays in step with a group's other watchers."""

import asyncio
import contextlib
import os
import warnings
from collections.abc import AsyncGenerator
from functools import partial
from pathlib import Path

from party_client.api.arguments import check_types, naming_arguments
from party_client.index.item_set import ItemSet, index_for_round, listening_to
from party_client.meeting.base import Offer
from party_client.meeting.membership import Membership, make_membership
from party_client.options import WATCH_TIMEOUT_SECONDS
from party_client.result.result import Result, missing_items
from party_client.run.warn_once import WarnOnce
from party_client.watch.watcher import RoundEffect, Watcher
from setrelay.errors import InputError
from setrelay.transport.endpoint import Endpoint


async def watch(
    items: ItemSet,
    *,
    relay: str,
    group: str,
    name: str | None = None,
    capacity: int | None = None,
    timeout: float = WATCH_TIMEOUT_SECONDS,
    token: str | None = None,
    secret: bytes | str | None = None,
    ca: str | os.PathLike[str] | None = None,
) -> AsyncGenerator[Result, None]:
    """Join every round of the group, add to `items` what they lack, and yield each result.

    A change to `items`, from any thread, starts a round. The arguments are those of `reconcile`.
    Raises SetRelayError if the relay refuses this party at the start. Later trouble is a
    RuntimeWarning, and the watcher goes on.
    """

    def prepare() -> tuple[Endpoint, Membership]:
        endpoint = Endpoint.parse(relay, token, Path(ca) if ca else None)
        return endpoint, make_membership(group, name, 1, capacity, None, timeout, secret)

    if not isinstance(items, ItemSet):
        raise InputError("`items` must be an ItemSet", "Only that can tell when it changes.")
    check_types(relay=relay, group=group, name=name, capacity=capacity)
    check_types(timeout=timeout, token=token, secret=secret, ca=ca)
    with naming_arguments():
        endpoint, membership = await asyncio.to_thread(prepare)
        watched = _WatchedItems(items, membership)
        warn_once = WarnOnce(partial(warnings.warn, category=RuntimeWarning))
        rounds = Watcher(watched, endpoint, membership, warn_once).rounds()
        with listening_to(items, watched.note_change):
            async with contextlib.aclosing(rounds):
                async for result in rounds:
                    yield result


class _WatchedItems:
    """An ItemSet as a watched set."""

    follows: str | None = None
    newest: str | None = None

    def __init__(self, items: ItemSet, membership: Membership) -> None:
        self._items, self._membership = items, membership
        self._loop, self._woken = asyncio.get_running_loop(), asyncio.Event()
        self._is_changed = False

    def note_change(self) -> None:
        if not self._is_changed:
            self._is_changed = True
            self._loop.call_soon_threadsafe(self._woken.set)

    def offer(self) -> Offer:
        self._is_changed, membership = False, self._membership
        return Offer(index_for_round(self._items, membership.salt, membership.terms.capacity))

    def apply(self, result: Result, began: float) -> RoundEffect:
        self._items.update(missing := missing_items(result))
        return RoundEffect(has_written=bool(missing), is_settled=True)

    async def change(self) -> None:
        while not self._is_changed:
            await self._woken.wait()
            self._woken.clear()
