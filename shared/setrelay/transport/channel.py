"""`Channel`, the interface that frames travel through, and timeouts that allow for a slow one."""

import asyncio
from collections.abc import Awaitable
from typing import Protocol, TypeVar

T = TypeVar("T")


class Channel(Protocol):
    """A two-way connection that delivers whole frames in order. Keep a task in `receive`."""

    moved_at: float  # the loop's time when part of a large frame last moved, either way, or -inf

    async def send(self, frame: bytes) -> None:
        """Send one frame. Raises ConnectionError if the channel has closed."""

    async def receive(self) -> bytes | None:
        """The next frame, or None once the channel has closed.

        Raises ProtocolError if the other end sent text, and LimitExceeded if a frame was too large.
        """

    async def close(self) -> None:
        """Close both directions. Whoever opened the channel calls this."""


async def unless_stalled(
    channel: Channel, work: Awaitable[T], patience: float, deadline: float | None = None
) -> T:
    """Await `work`. Raises TimeoutError once the channel has not moved for `patience` seconds.

    The first check is at `deadline`, or else after `patience` seconds.
    """
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle

    def check() -> None:
        nonlocal timer
        if (later := channel.moved_at + patience) > loop.time():
            timer = loop.call_at(later, check)
        else:
            timeout.reschedule(0)

    async with asyncio.timeout(None) as timeout:
        timer = loop.call_at(loop.time() + patience if deadline is None else deadline, check)
        try:
            return await work
        finally:
            timer.cancel()
