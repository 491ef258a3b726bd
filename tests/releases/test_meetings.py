"""Old and new parties reach the union together: on either's relay, and by gossip."""

import secrets

import pytest

from tests.support.kinds import Csv, JsonLines, Lines, MariaDb, Postgres, Sqlite
from tests.support.processes import free_port

KINDS = {
    "lines": (Lines, Lines),
    "csv": (Csv, Csv),
    "jsonl": (JsonLines, JsonLines),
    "sqlite-postgres": (Sqlite, Postgres),
    "postgres-sqlite": (Postgres, Sqlite),
}
LATER_KINDS = {"mariadb-sqlite": (MariaDb, Sqlite), "sqlite-mariadb": (Sqlite, MariaDb)}
COMMON = {number: f"word {number}" for number in range(200)}
# More than an opening sketch can tell apart, so that the relay asks questions.
OWN = [{first + n: f'Zoë, "{first}" {n}' for n in range(30)} for first in (1000, 2000)]

every_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture
def meet(request, shell, versions, relays):
    """`meet(kind, option, way, parties)` runs two parties, and checks what they hold after."""

    def commands(way):
        group = ("--group", secrets.token_hex(8), "--parties", 2)
        if way != "gossip":
            return [("sync", "--relay", relays[way].url, *group)] * 2
        address = f"127.0.0.1:{free_port()}"
        links = [("--listen", address), ("--peer", f"http://{address}")]
        return [("gossip", *link, *group) for link in links]

    def meet(kind, option, way, parties):
        makers = zip(KINDS.get(kind) or LATER_KINDS[kind], "ab", strict=True)
        copies = [make(shell.folder, name, request.getfixturevalue) for make, name in makers]
        before = [COMMON | own for own in OWN]
        gained = [dict(OWN[1]), dict(OWN[0])]
        flags = {"plain": (), "capacity": ("--capacity", 60)}.get(option)
        if option == "secret":
            (shell.folder / "secret").write_text("of the group")
            flags = ("--secret-file", "secret")
        if option == "exclude":
            unwanted = {2000: gained[0].pop(2000), 1000: gained[1].pop(1000)}
            flags = ("--exclude", copies[0].exclusion(unwanted))
        if option == "normalize":
            before[1][7] = "WORD 7 "
            flags = ("--normalize", "trim,casefold,nfc")

        running = []
        for copy, words, command, name in zip(copies, before, commands(way), parties, strict=True):
            copy.write(words)
            own = (copy.source, *copy.options, "--name", len(running), "--json")
            running.append(shell.start("setrelay", *command, *own, *flags, programs=versions[name]))
        for party, copy, words, new in zip(running, copies, before, gained, strict=True):
            finished = party.finish()
            assert finished.status == 0, finished.err
            assert (finished.report["difference"], finished.report["added"]) == (60, len(new))
            assert copy.read() == sorted((words | new).items())

    return meet


@every_kind
@pytest.mark.parametrize("option", ["plain", "capacity", "secret", "exclude", "normalize"])
@pytest.mark.parametrize("way", ["old", "new", "gossip"])
def test_a_mixed_group(meet, kind, option, way):
    meet(kind, option, way, ["old", "new"])


@every_kind
@pytest.mark.parametrize(("parties", "relay"), [("old", "new"), ("new", "old")])
def test_parties_on_the_other_versions_relay(meet, kind, parties, relay):
    meet(kind, "plain", relay, [parties] * 2)


@pytest.mark.since("004f31d")
@pytest.mark.parametrize("kind", LATER_KINDS)
def test_a_mixed_group_with_mariadb(meet, kind):
    meet(kind, "plain", "new", ["old", "new"])
