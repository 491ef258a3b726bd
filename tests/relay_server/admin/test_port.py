"""Starting and stopping the operators' port, and who may ask it."""

import asyncio
import signal
import socket
import ssl
import subprocess
import sys

import pytest
import trustme
from yarl import URL

from relay_server import Limits, run_relay
from relay_server.store.sqlite import SqliteStore
from setrelay.errors import InputError, Unavailable
from tests.relay_server.admin.asking import get, rounds
from tests.support.processes import Relay, free_port, write_lines
from tests.support.sockets import new_party, raw_socket

PRIVATE = ("/metrics", "/v1/groups", "/v1/rounds?group=g")


def with_token(token):
    return {"Authorization": f"Bearer {token}"}


async def test_the_default_is_the_next_port(shell):
    process = shell.start("setrelay-server", "--port", port := free_port())
    relay = Relay(shell, process)
    assert process.out.read_text().splitlines() == [
        f"listening on http://127.0.0.1:{port}",
        f"admin on http://127.0.0.1:{port + 1}",
    ]
    assert (await get(relay, "/healthz")).text == (await get(relay, "/readyz")).text == "ok\n"


def test_a_port_that_is_taken(shell):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        started = shell.start(
            "setrelay-server", "--port", 0, "--admin-port", taken.getsockname()[1]
        )
        started.finish().assert_error("already in use", "--admin-port")


def test_a_number_that_is_no_port(shell):
    started = shell.start("setrelay-server", "--port", 0, "--admin-port", 65536)
    started.finish().assert_error("not a port", "--admin-port")


def test_an_embedded_relay_loads_no_web_framework():
    program = """
import asyncio, sys, relay_server
async def main():
    async with relay_server.run_relay() as relay:
        print(relay.admin_url, {"starlette", "uvicorn", "prometheus_client"} & set(sys.modules))
asyncio.run(main())"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "None set()\n"


async def test_beyond_loopback_only_a_token_for_all_groups_will_do():
    tokens = {"*": "master", "g": "mine"}
    async with run_relay(admin_host="0.0.0.0", admin_port=0, tokens=tokens) as relay:
        for path in PRIVATE:
            for headers in ({}, with_token("wrong"), with_token("mine")):
                assert (await get(relay, path, headers=headers)).status == 401
            named = with_token("master") | {"Host": "relay.example"}
            assert (await get(relay, path, headers=named)).status == 200
        for path in ("/healthz", "/readyz", "/", "/status.js"):
            answer = await get(relay, path)
            assert answer.status == 200
            assert "default-src 'none'" in answer.headers["Content-Security-Policy"]


@pytest.mark.parametrize("tokens", [None, {"g": "mine"}])
async def test_beyond_loopback_without_such_a_token(tokens):
    options = {"admin_host": "0.0.0.0", "admin_port": 0, "tokens": tokens}
    with pytest.raises(InputError, match="without a token for all groups"):
        async with run_relay(**options):
            pass
    async with run_relay(**options, allow_anonymous=True) as relay:
        assert (await get(relay, "/v1/groups")).data == {"groups": []}


async def test_loopback_needs_no_token_but_refuses_other_sites_names():
    async with run_relay(admin_port=0, tokens={"*": "master"}) as relay:
        for host, status in (("localhost:1", 200), ("[::1]:1", 200), ("rebound.example", 403)):
            for path in PRIVATE:
                assert (await get(relay, path, headers={"Host": host})).status == status


async def test_requests_are_rate_limited():
    async with run_relay(admin_port=0, limits=Limits(max_rate=1)) as relay:
        answers = await asyncio.gather(*(get(relay, "/healthz") for _ in range(30)))
    assert {answer.status for answer in answers} == {200, 429}
    assert any("--max-rate" in answer.text for answer in answers)


async def test_it_shares_the_relays_certificate():
    authority, serving = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(serving)
    authority.configure_trust(calling := ssl.create_default_context())
    async with run_relay(admin_port=0, tls=serving) as relay:
        assert relay.admin_url.startswith("https://")
        assert (await get(relay, "/readyz", ssl=calling)).status == 200


async def test_not_ready_while_the_store_fails(monkeypatch):
    async def fail(store):
        raise Unavailable("cannot reach db.internal")

    monkeypatch.setattr(SqliteStore, "ping", fail)
    async with run_relay(admin_port=0) as relay:
        answer = await get(relay, "/readyz")
        assert (answer.status, answer.text) == (503, "the store does not answer\n")
        assert (await get(relay, "/healthz")).status == 200


@pytest.mark.slow
async def test_not_ready_while_the_last_round_ends(shell, relay):
    relay.party("sync", write_lines(shell.folder / "a", {b"x"}), "a", 2)
    async with raw_socket(relay.url) as connection:
        await connection.send_bytes(new_party("b", [b"y"]).hello())
        await rounds(relay, until=lambda found: found and found[0]["state"] == "fetching")
        relay.process.popen.send_signal(signal.SIGTERM)
        while (answer := await get(relay, "/readyz")).status == 200:
            pass
        assert (answer.status, answer.text) == (503, "the relay is shutting down\n")
    assert relay.process.finish().status == 0


async def test_requests_leave_nothing_in_the_log(relay):
    reader, writer = await asyncio.open_connection("127.0.0.1", URL(relay.admin_url).port)
    writer.write(b"GET /hunter2 HTTP/1.1\r\nAuthorization Bearer hunter2\r\n\r\n")
    assert (await reader.read()).startswith(b"HTTP/1.1 400")
    writer.close()
    assert (await get(relay, "/hunter2", headers=with_token("hunter2"))).status == 404
    assert (await get(relay, "/v1/rounds")).status == 400
    relay.process.popen.send_signal(signal.SIGINT)
    finished = relay.process.finish()
    assert finished.status == 0
    assert "hunter2" not in finished.err
    assert "HTTP" not in finished.err
