"""docs/protocol.md is enough to write a party that works beside ours."""

import ast
import asyncio
import sys
from pathlib import Path

import pytest

from party_client import reconcile
from relay_server.relay import run_relay
from tests.setrelay.protocol import minimal_party
from tests.setrelay.protocol.minimal_party import MinimalParty
from tests.support.processes import write_lines
from tests.support.truth import check_report, check_result, drifted, numbered


async def mixed_round(sets, group="g", secret=None):
    """Party m is the minimal one. Returns what it heard."""
    minimal = MinimalParty(group, "m", sets["m"], len(sets), secret)
    terms = {"group": group, "parties": len(sets), "secret": secret, "timeout": 30}
    async with run_relay() as relay:
        received, *results = await asyncio.gather(
            minimal.run(relay.url),
            *(reconcile(sets[n], relay=relay.url, name=n, **terms) for n in sets if n != "m"),
        )
    assert received == set.union(*sets.values()) - sets["m"]
    for result in results:
        check_result(result, sets)
    return minimal.heard


def questions(heard):
    return [question for message in heard for question in message.get("questions", [])]


@pytest.mark.parametrize("own", [0, 2])
async def test_a_small_difference_needs_no_questions(own):
    assert not questions(await mixed_round(drifted(1, "mab", 300, own, own)))


@pytest.mark.slow
@pytest.mark.parametrize("secret", [None, b"open sesame"])
async def test_hundreds_of_differences(secret):
    asked = questions(await mixed_round(drifted(2, "mab", 2000, 100, 100), secret=secret))
    assert any(question["depth"] and question["stop"] for question in asked)
    assert any(question["start"] for question in asked)


@pytest.mark.parametrize("empty", "ma")
async def test_an_empty_newcomer(empty):
    await mixed_round({name: numbered("item", 500) for name in "ma"} | {empty: set()})


async def test_sets_with_nothing_in_common_are_listed():
    heard = await mixed_round({name: numbered(name, 300) for name in "ma"})
    assert any(question["stop"] == 0 for question in questions(heard))


@pytest.mark.parametrize(
    "sets",
    [
        {"m": {b"0ec96550", b"x"}, "a": {b"10e66b9c", b"y"}},
        {"m": {b"0ec96550", b"10e66b9c"}, "a": {b"y"}},
    ],
    ids=["between parties", "within one"],
)
async def test_a_key_collision(sets):
    heard = await mixed_round(sets, group="collide")
    assert [message["attempt"] for message in heard if message["type"] == "resalt"] == [1]


async def test_beside_the_command_and_a_secret_file(relay, tmp_path):
    sets = drifted(3, "ma", 100, 20, 5)
    (secret := tmp_path / "secret").write_bytes(b"open sesame\n")
    source = write_lines(tmp_path / "a.txt", sets["a"])
    command = relay.party("diff", source, "a", 2, "--json", "--secret-file", secret)
    received = await MinimalParty("g", "m", sets["m"], 2, b"open sesame").run(relay.url)
    assert received == sets["a"] - sets["m"]
    check_report(command.finish().report, sets)


def test_the_values_on_the_page():
    page = (Path(__file__).parents[3] / "docs/protocol.md").read_text()
    assert all(str(value) in page for value in minimal_party.values([0, 1, 2**54 - 1], 0, 3))


def test_it_imports_nothing_of_ours():
    nodes = list(ast.walk(ast.parse(Path(minimal_party.__file__).read_text())))
    modules = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    modules += ["." * n.level + (n.module or "") for n in nodes if isinstance(n, ast.ImportFrom)]
    packages = {module.partition(".")[0] for module in modules}
    assert packages - sys.stdlib_module_names == {"aiohttp", "msgpack", "nacl"}
