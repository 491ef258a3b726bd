"""Peers that are silent, slow, too many or not setrelay at all."""

import asyncio

import pytest
from aiohttp import WSCloseCode
from yarl import URL

from party_client import reconcile
from relay_server import Limits, run_relay
from setrelay.errors import LimitExceeded
from setrelay.protocol.messages import ROUTE
from setrelay.transport.listener import ListenSettings, listen
from setrelay.transport.tokens import Tokens
from tests.support.sockets import alone, last_words, new_party, raw_socket, tcp_server, together


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"", "stayed silent"),
        (b"SSH-2.0-x\r\n", "is not a relay: it does not speak HTTP"),
        (b"HTTP/1.1 404 No\r\nContent-Length: 0\r\n\r\n", "is not a relay: it answered HTTP 404"),
        (b"HTTP/1.1 502 No\r\nContent-Length: 0\r\nConnection: close\r\n\r\n", "down or busy"),
    ],
)
async def test_a_server_that_is_no_relay(reply, cause):
    async def answer(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(reply)

    async with tcp_server(answer) as url:
        assert cause in (await alone(url, timeout=0.5)).cause


@pytest.mark.parametrize(
    ("reply", "cause"), [(None, "stayed silent"), ("hi", "sent text"), (b"\x02", "version 2")]
)
async def test_a_websocket_that_is_no_relay(reply, cause):
    async def answer(caller, link):
        socket = link._socket
        if reply:
            await (socket.send_str if isinstance(reply, str) else socket.send_bytes)(reply)
        async for _ in socket:
            pass

    async with listen(
        ListenSettings("127.0.0.1", 0, Tokens({}), None, False), Limits(), ROUTE, answer
    ) as url:
        assert cause in (await alone(url, timeout=0.5)).cause


async def test_silent_callers_are_sent_away():
    async with run_relay(limits=Limits(idle_timeout=1)) as relay:
        reader, writer = await asyncio.open_connection("127.0.0.1", URL(relay.url).port)
        writer.write(b"GET /v1/ro")
        async with raw_socket(relay.url) as socket:
            assert "no hello came" in (await last_words(socket)).cause
        assert await asyncio.wait_for(reader.read(), 20) == b""
        writer.close()


async def test_too_many_connections():
    async with run_relay(limits=Limits(max_connections=1)) as relay:
        async with raw_socket(relay.url):
            error = await alone(relay.url)
        assert isinstance(error, LimitExceeded)
        assert "--max-connections" in error.hint


async def test_too_many_requests():
    async with run_relay(limits=Limits(max_rate=1), tokens={"g": "right"}) as relay:
        errors = await together(relay.url, dict.fromkeys("abcdefghijkl", ()), token="guess")
    assert any("--max-rate" in error.hint for error in errors)


async def test_too_many_messages():
    async with run_relay(limits=Limits(max_rate=5)) as relay, raw_socket(relay.url) as socket:
        hello = new_party("a", []).hello()
        for _ in range(50):
            await socket.send_bytes(hello)
        assert "--max-rate" in (await last_words(socket)).hint


async def test_too_large_a_message_is_refused_from_its_header():
    async with run_relay() as relay:
        async with raw_socket(relay.url) as socket:
            socket._writer.transport.write(b"\x82\xff" + (2**31).to_bytes(8) + b"mask")
            assert (await socket.receive()).data == WSCloseCode.MESSAGE_TOO_BIG
        assert (await alone(relay.url)).union == 1


async def test_all_are_told_at_once_of_an_item_over_the_limit():
    async with run_relay(limits=Limits(max_item=10)) as relay:
        errors = await together(relay.url, {"a": [b"x" * 11], "b": []})
    assert all(isinstance(error, LimitExceeded) and "--max-item" in error.hint for error in errors)
    assert "party 'a' cannot take part: an item of 11 bytes" in errors[1].cause


async def test_a_party_that_stops_reading_holds_up_no_one():
    items = [b"%d" % number + bytes(1 << 20) for number in range(40)]
    async with run_relay() as relay, raw_socket(relay.url) as socket:
        slow = new_party("s", [])
        await socket.send_bytes(slow.hello())
        giver = asyncio.create_task(reconcile(items, relay=relay.url, group="g", parties=2))

        async def read_while(condition):
            while condition():
                for reply in slow.hear(await socket.receive_bytes()):
                    await socket.send_bytes(reply)

        await read_while(lambda: not slow.status or slow.status.stage != "fetching")
        assert (await giver).union == 40
        assert (await alone(relay.url)).round == 2
        await read_while(lambda: not slow.result)
    assert [entry.item for entry in slow.result.missing] == sorted(items)
