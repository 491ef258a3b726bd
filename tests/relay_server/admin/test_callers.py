"""Connections that send nothing, on the operators' port and beside it."""

import asyncio
import contextlib
import json
import signal
import socket
import ssl
import time

import pytest
import trustme
from yarl import URL

from relay_server import Limits, run_relay
from tests.relay_server.admin.asking import get
from tests.support.processes import eventually, write_lines

FEW_FILES = "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128))"
REQUEST = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
UPGRADE = (
    b"GET /v1/round?group=g HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\n"
    b"Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


@pytest.fixture
def idle():
    """`idle(URL, COUNT)` opens connections, which last until the test ends."""
    with contextlib.ExitStack() as stack:
        yield lambda url, count: [
            stack.enter_context(socket.create_connection(("127.0.0.1", URL(url).port), 20))
            for _ in range(count)
        ]


def is_closed(connection):
    """Raises TimeoutError if it stays open."""
    with contextlib.suppress(ConnectionResetError):
        while connection.recv(4096):
            pass
    return True


@pytest.mark.parametrize("sent", [b"", REQUEST[:9], REQUEST + REQUEST[:9]])
async def test_a_caller_that_falls_silent_is_sent_away(idle, sent):
    async with run_relay(admin_port=0, limits=Limits(idle_timeout=1)) as relay:
        [caller] = idle(relay.admin_url, 1)
        caller.sendall(sent)
        assert await asyncio.to_thread(is_closed, caller)


async def test_one_that_never_begins_its_handshake_too(idle):
    trustme.CA().issue_cert("127.0.0.1").configure_cert(
        tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    )
    async with run_relay(admin_port=0, tls=tls, limits=Limits(idle_timeout=1)) as relay:
        assert await asyncio.to_thread(is_closed, *idle(relay.admin_url, 1))


@pytest.mark.slow
def test_one_that_keeps_asking_stays(shell, idle):
    [caller] = idle(shell.relay("--idle-timeout", 2).admin_url, 1)
    for _ in range(12):
        caller.sendall(REQUEST)
        answer = b""
        while not answer.endswith(b"ok\n"):
            answer += (more := caller.recv(4096))
            assert more
        time.sleep(0.25)


async def test_at_the_limit_the_longest_idle_makes_room(idle):
    async with run_relay(admin_port=0, limits=Limits(max_connections=3)) as relay:
        callers = idle(relay.admin_url, 10)
        assert (await get(relay, "/readyz")).status == 200
        assert all(map(is_closed, callers[:8]))
        callers[9].sendall(REQUEST)
        assert (await asyncio.to_thread(callers[9].recv, 12)) == b"HTTP/1.1 200"


async def test_they_leave_descriptors_for_the_parties(shell, idle):
    relay = shell.relay(patch=FEW_FILES)
    idle(relay.admin_url, 300)
    idle(relay.url, 300)
    assert (await get(relay, "/readyz")).status == 200
    source = write_lines(shell.folder / "a", {b"x"})
    assert relay.party("diff", source, "a", 1).finish().status == 0
    assert '"error"' not in relay.process.err.read_text()


async def test_running_out_of_descriptors_is_logged_once(shell, idle):
    def open_websockets():
        for _ in range(200):
            [caller] = idle(relay.url, 1)
            caller.sendall(UPGRADE)
            yield caller

    relay = shell.relay(patch=FEW_FILES)
    callers = list(open_websockets())
    eventually(relay.process.err.read_text)
    asking = asyncio.create_task(get(relay, "/healthz"))
    # Long enough for both ports to try again.
    await asyncio.sleep(1.5)
    for caller in callers:
        caller.close()
    assert (await asking).status == 200
    list(open_websockets())
    relay.process.popen.send_signal(signal.SIGTERM)
    finished = relay.process.finish()
    [entry] = map(json.loads, finished.err.splitlines())
    assert (finished.status, entry["level"]) == (0, "error")
    assert "out of file descriptors, with a limit of 128" in entry["event"]
