"""A TCP proxy on the loopback address that counts what passes through it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass

HOST = "127.0.0.1"


@dataclass
class Flow:
    bytes: int = 0

    async def pump(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        with closing(sink), suppress(ConnectionError):
            while data := await source.read(1 << 16):
                self.bytes += len(data)
                sink.write(data)
                await sink.drain()


@dataclass(frozen=True)
class Meter:
    url: str
    up: Flow
    down: Flow


@asynccontextmanager
async def metered(port: int) -> AsyncIterator[Meter]:
    """A way to reach `port`. Its counts are final once the block has ended."""
    up, down = Flow(), Flow()

    async def forward(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        far_reader, far_writer = await asyncio.open_connection(HOST, port)
        await asyncio.gather(up.pump(reader, far_writer), down.pump(far_reader, writer))

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connections.create_task(forward(reader, writer))

    async with (
        asyncio.TaskGroup() as connections,
        await asyncio.start_server(accept, HOST, 0) as server,
    ):
        yield Meter(f"http://{HOST}:{server.sockets[0].getsockname()[1]}", up, down)
