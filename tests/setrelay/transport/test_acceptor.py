"""Connections to a relay's or gossip node's port that have yet to become WebSockets."""

import asyncio
import contextlib
import socket
import ssl

import pytest
import trustme
from yarl import URL

from relay_server import Limits, run_relay
from tests.support.sockets import alone, new_party, raw_socket, together


@contextlib.asynccontextmanager
async def silent(url, count, sent=b""):
    """Yields the readers of `count` connections, oldest first."""
    streams = [await asyncio.open_connection("127.0.0.1", URL(url).port) for _ in range(count)]
    for _, writer in streams:
        writer.write(sent)
    try:
        yield [reader for reader, _ in streams]
    finally:
        for _, writer in streams:
            writer.close()


async def await_closing(readers):
    async with asyncio.timeout(5):
        for reader in readers:
            with contextlib.suppress(ConnectionResetError):
                await reader.read()


@pytest.mark.parametrize("sent", [b"", b"GET /v1/ro", b"GET /none HTTP/1.1\r\nHost: x\r\n\r\n"])
async def test_at_the_limit_the_oldest_make_room_for_a_party(sent):
    async with (
        run_relay(limits=Limits(max_connections=3)) as relay,
        silent(relay.url, 10, sent) as readers,
    ):
        assert (await alone(relay.url)).union == 1
        await await_closing(readers[:8])
        assert not readers[9].at_eof()


async def test_those_that_never_begin_their_tls_handshake_count_too():
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(tls)
    async with (
        run_relay(tls=tls, limits=Limits(max_connections=3)) as relay,
        silent(relay.url, 10) as readers,
    ):
        await await_closing(readers[:7])


async def test_a_websocket_is_never_closed_to_make_room():
    async with run_relay(limits=Limits(max_connections=3)) as relay, raw_socket(relay.url) as first:
        async with silent(relay.url, 10) as readers:
            await await_closing(readers[:7])
        await first.send_bytes((party := new_party("a", [b"x"], parties=1)).hello())
        while not party.result:
            assert not list(party.hear(await first.receive_bytes()))


async def test_as_many_parties_as_the_limit_allows_can_arrive_at_once():
    async with run_relay(limits=Limits(max_connections=40)) as relay:
        results = await together(relay.url, {str(n): [b"%d" % n] for n in range(40)})
    assert [result.union for result in results] == [40] * 40


async def test_a_host_name_is_served_and_its_port_released():
    async with run_relay(host="localhost") as relay:
        assert (await alone(relay.url)).union == 1
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", URL(relay.url).port))
