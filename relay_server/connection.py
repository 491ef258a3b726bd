"""One party's channel: frames in at a bounded rate, frames out as fast as it reads them."""

import asyncio
import contextlib
from collections.abc import Callable

from relay_server.rounds.machine import Output
from setrelay.errors import ProtocolError, SetRelayError
from setrelay.protocol import codec
from setrelay.protocol.limits import Limits
from setrelay.protocol.messages import Failure
from setrelay.transport.acceptor import GREETING_SECONDS
from setrelay.transport.channel import Channel, unless_stalled
from setrelay.transport.rate import Bucket
from setrelay.transport.tasks import background

_FRAMES_IN_FLIGHT = 4


class PartyConnection:
    """The relay's end of one party's channel. `name` is its link name in the group's log."""

    def __init__(self, channel: Channel, name: str, limits: Limits) -> None:
        self.channel, self.name = channel, name
        self.closing = False
        self.window = asyncio.Semaphore(_FRAMES_IN_FLIGHT)
        self._limits = limits
        self._outputs: asyncio.Queue[Output] = asyncio.Queue()
        self._unsent = 0
        self._passed_over = False

    def is_ready(self) -> bool:
        """Whether it can take more frames. If not, it wakes the driver as soon as it can."""
        self._passed_over = self._unsent > 0
        return not self._passed_over

    def send(self, output: Output) -> None:
        if not self.closing:
            self.closing = output.last
            self._unsent += 1
            self._outputs.put_nowait(output)

    def dismiss(self, error: SetRelayError) -> None:
        self.send(Output([codec.encode(Failure.of(error))], last=True))

    async def serve(self, hear: Callable[[bytes], None], wake: Callable[[], None]) -> None:
        """Run until either end closes."""
        async with background(self._read(hear)):
            with contextlib.suppress(ConnectionError, TimeoutError):
                await self._write(wake)

    async def _read(self, hear: Callable[[bytes], None]) -> None:
        limits = self._limits
        loop = asyncio.get_running_loop()
        rate = Bucket(limits.max_rate, loop.time())
        patience = min(GREETING_SECONDS, limits.idle_timeout)
        try:
            frame = await unless_stalled(self.channel, self.channel.receive(), patience)
            while frame is not None:
                if not rate.take(loop.time()):
                    raise limits.exceeded("max_rate")
                await self.window.acquire()
                hear(frame)
                frame = await self.channel.receive()
        except TimeoutError:
            self.dismiss(ProtocolError(f"no hello came within {patience} seconds"))
        except SetRelayError as error:
            self.dismiss(error)
        finally:
            self.send(Output([], last=True))

    async def _write(self, wake: Callable[[], None]) -> None:
        while True:
            output = await self._outputs.get()
            for frame in output.frames:
                sending = self.channel.send(frame)
                await unless_stalled(self.channel, sending, self._limits.idle_timeout)
            if output.last:
                return
            self._unsent -= 1
            if output.more or self._passed_over:
                wake()
