"""Parties with notes and features fall back beside a released party or relay."""

import asyncio
import secrets

import pytest

from party_client.meeting.relay.remote import RemoteRelay
from setrelay.transport.endpoint import Endpoint
from tests.support.offers import meet, membership_of, new_offer
from tests.support.processes import lines, write_lines
from tests.support.truth import check_result, drifted

SETS = drifted(1, "abc", 200, own=20, lost=5)
PAIR = {name: SETS[name] for name in "ab"}
COPIES = {b"a copy"}


async def take_part(relay, name, parties, group="g", secret=None, copies=COPIES):
    membership = membership_of(name, parties, group, secret)
    extras = {"copies": copies if name == "a" else set()}
    offer = new_offer(membership, SETS[name], name.encode(), extras)
    [result] = await meet(RemoteRelay(Endpoint.parse(relay.url), membership), offer)
    return result


def extras_of(result):
    return result._outcome.notes, result._outcome.features, result._outcome.supported


@pytest.mark.parametrize("secret", [None, "s"])
@pytest.mark.parametrize("way", ["old", "new"])
async def test_beside_a_released_party(shell, versions, relays, way, secret):
    relay, group = relays[way], secrets.token_hex(8)
    path, flags = write_lines(shell.folder / "c", SETS["c"]), ("--secret-file", "secret")
    (shell.folder / "secret").write_text("s")
    where = ("--relay", relay.url, "--group", group, "--name=c", "--parties=3")
    old = shell.start(
        "setrelay", "sync", path, *where, *flags * bool(secret), programs=versions["old"]
    )
    for result in await asyncio.gather(*(take_part(relay, n, 3, group, secret) for n in "ab")):
        check_result(result, SETS)
        assert extras_of(result) == ({"a": b"a", "b": b"b"} if way == "new" else {}, set(), set())
    assert (old.finish().status, lines(path)) == (0, set.union(*SETS.values()))


async def test_relays_of_both_versions_on_one_store(shell, versions, database):
    old = shell.relay("--store", database, programs=versions["old"])
    new = shell.relay("--store", database)

    async def round_(first, second, **more):
        return await asyncio.gather(take_part(first, "a", 2, **more), take_part(second, "b", 2))

    for relays in [(new, old), (old, new), (old, old)]:
        for result in await round_(*relays):
            check_result(result, PAIR)
            assert extras_of(result)[1:] == (set(), set())
    for result in await round_(new, new, copies=set()):
        assert extras_of(result) == ({"a": b"a", "b": b"b"}, set(), {"copies"})
    assert '"error"' not in old.process.err.read_text()

    for result in await round_(new, new):
        check_result(result, PAIR | {"a": SETS["a"] | COPIES})
    # The released relay can read the log again once that round has been trimmed from it.
    await round_(new, new, copies=set())
    for result in await round_(old, new):
        check_result(result, PAIR)
