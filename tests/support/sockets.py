"""Rounds and raw connections over real sockets, in this process."""

import asyncio
import contextlib

import aiohttp

from party_client import reconcile
from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.base import Offer
from party_client.meeting.membership import make_membership
from party_client.meeting.relay.party import Party
from setrelay.protocol import codec
from setrelay.protocol.messages import FROM_RELAY, ROUTE


async def together(url, sets, group="g", **options):
    return await asyncio.gather(
        *(
            reconcile(items, relay=url, group=group, name=name, parties=len(sets), **options)
            for name, items in sets.items()
        ),
        return_exceptions=True,
    )


async def alone(url, **options):
    [outcome] = await together(url, {"a": [b"x"]}, **options)
    return outcome


def new_party(name, items, parties=2, group="g", secret=None):
    terms = {"parties": parties, "capacity": None, "quorum": None, "timeout": 60}
    membership = make_membership(group=group, name=name, secret=secret, **terms)
    offer = Offer(LocalIndex(batches_of(items), membership.salt))
    return Party(membership, offer, name.encode() * 16)


@contextlib.asynccontextmanager
async def raw_socket(url, group="g", **options):
    async with (
        aiohttp.ClientSession() as session,
        session.ws_connect(url + ROUTE, params={"group": group}, **options) as socket,
    ):
        yield socket


async def last_words(socket):
    """The message that the relay ends a connection with."""
    frames = [message.data async for message in socket]
    return codec.decode(FROM_RELAY, frames[-1])


@contextlib.asynccontextmanager
async def tcp_server(handle):
    """A server of our own on loopback, whose connections last until the block ends."""
    writers = []

    async def serve(reader, writer):
        writers.append(writer)
        await handle(reader, writer)

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    try:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        for writer in writers:
            writer.close()
