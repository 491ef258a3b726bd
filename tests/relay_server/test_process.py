"""The relay's process: stopping it, its store's version and size, and a full disk."""

import contextlib
import signal
import sqlite3
import urllib.request

import pytest

from relay_server import run_relay
from tests.support.processes import lines, write_lines
from tests.support.sockets import alone, new_party, raw_socket
from tests.support.truth import numbered

SMALL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))"


def test_the_parties_port_answers_health_checks(relay):
    assert urllib.request.urlopen(f"{relay.url}/healthz").status == 200


async def test_sigterm_lets_a_round_with_all_its_parties_end(shell, relay):
    a = write_lines(shell.folder / "a", {b"x"})
    waiting = relay.party("diff", a, "a", 2, group="unfinished")
    running = relay.party("sync", a, "a", 2)
    relay.await_events("joined", 2)
    party = new_party("b", [b"y"])
    async with raw_socket(relay.url) as socket:
        await socket.send_bytes(party.hello())
        relay.await_events("resolved")
        relay.process.popen.send_signal(signal.SIGTERM)
        assert "shutting down" in (await alone(relay.url, group="late", timeout=0.3)).cause
        while not party.result:
            for reply in party.hear(await socket.receive_bytes()):
                await socket.send_bytes(reply)
    assert running.finish().status == relay.process.finish().status == 0
    assert lines(a) == {b"x", b"y"}

    again = shell.relay(port=relay.port)
    b = write_lines(shell.folder / "b", lines(a))
    assert again.party("diff", b, "b", 2, group="unfinished").finish().status == 1
    assert waiting.finish().status == 1


async def test_a_newer_store_is_refused_unaltered(shell):
    store = shell.folder / "setrelay.db"
    async with run_relay(store=str(store)):
        pass
    with contextlib.closing(sqlite3.connect(store)) as db:
        db.execute("PRAGMA user_version = 2")
    before = store.read_bytes()
    shell.start("setrelay-server", "--port", 0).finish().assert_error("version 2", "Upgrade")
    assert store.read_bytes() == before


@pytest.mark.slow
async def test_the_store_does_not_grow_with_rounds(tmp_path):
    sizes = []
    for rounds in (1, 150):
        async with run_relay(store=str(tmp_path / "store")) as relay:
            for _ in range(rounds):
                result = await alone(relay.url)
        sizes.append((tmp_path / "store").stat().st_size)
    assert result.round == 151
    assert sizes[1] == sizes[0]


@pytest.mark.slow
def test_a_full_disk_under_the_relay(shell):
    relay = shell.relay(patch=SMALL_DISK)
    sets = {"a": numbered("a", 30_000), "b": {b"x"}}
    paths = [write_lines(shell.folder / name, items) for name, items in sets.items()]
    for party in [relay.party("sync", path, path.name, 2, "--timeout", 5) for path in paths]:
        party.finish().assert_error("the relay's store failed", "disk")
    assert [lines(path) for path in paths] == list(sets.values())


def test_a_full_disk_under_a_party(shell, relay):
    a = write_lines(shell.folder / "a", numbered("x", 30_000))
    b = write_lines(shell.folder / "b", numbered("x", 20_000))
    before = b.read_bytes()
    giver, taker = (
        relay.party("sync", a, "a", 2),
        relay.party("sync", b, "b", 2, patch=SMALL_DISK),
    )
    taker.finish().assert_error("cannot write", "No line of the file was lost")
    assert (giver.finish().status, b.read_bytes()) == (0, before)
    again = [relay.party("sync", path, path.name, 2) for path in (a, b)]
    assert [party.finish().status for party in again] == [0, 0]
    assert lines(b) == lines(a)
