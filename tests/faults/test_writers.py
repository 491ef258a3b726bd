"""Rounds that overlap, on files that real processes keep writing."""

import os
import random
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.support.processes import free_port

KINDS = ["whole", "buffered", "editor"]
ROUNDS = 4
SEEDS = range(int(os.environ.get("WRITER_SEEDS", 2)))


def start_round(shell, relay, paths, group):
    flags = ("--json", "--timeout", 20)
    if relay:
        return [relay.party("sync", p, p.stem, len(paths), *flags, group=group) for p in paths]
    ports = [free_port() for _ in paths]
    return [
        shell.start(
            *("setrelay", "gossip", path, "--group", group, "--name", path.stem, *flags),
            *("--parties", len(paths), "--listen", f"127.0.0.1:{port}"),
            *("--peer", f"http://127.0.0.1:{before}"),
        )
        for path, port, before in zip(paths, ports, [ports[-1], *ports], strict=False)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("way", ["relay", "gossip"])
@pytest.mark.parametrize("seed", SEEDS)
def test_no_line_is_lost_torn_or_doubled(shell, way, seed):
    chance, relay = random.Random(seed), shell.relay() if way == "relay" else None
    paths = [shell.folder / f"{kind}.txt" for kind in chance.sample(KINDS, 3)]
    writers = []
    for path in paths:
        path.write_text("<first>\n")
        command = [sys.executable, Path(__file__).with_name("writer.py"), path.stem, path]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        writers.append(subprocess.Popen([*command, path.stem, str(chance.random())], **pipes))

    added = 0
    try:
        for number in range(ROUNDS):
            parties = start_round(shell, relay, paths, f"g{number}")
            overlapping = shell.start("setrelay", "sync", *chance.sample(paths, 3), "--timeout", 10)
            for finished in (party.finish() for party in parties):
                assert finished.status == 0, finished.err
                added += finished.report["added"]
            assert overlapping.finish().status == 0
    finally:
        written = [line for each in writers for line in each.communicate()[0].splitlines()]
    assert added, "no round wrote anything while the writers were at work"

    assert shell.run("sync", *paths).status == 0
    for path in paths:
        assert Counter(path.read_text().splitlines()) == Counter(["<first>", *written])
