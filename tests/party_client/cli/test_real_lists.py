"""The main job on real input: a relay process, and a process for each file."""

import random
import shutil
from pathlib import Path

import pytest

from tests.support.inputs import blocklists
from tests.support.processes import lines, need
from tests.support.truth import check_report

WORDS = [Path(f"/usr/share/dict/{kind}-english") for kind in ("american", "british", "canadian")]
both_ways = pytest.mark.parametrize("bound", [(), ("--capacity", 5000)])


def sync_copies(relay, originals, bound):
    copies = {p.stem: Path(shutil.copyfile(p, relay.shell.folder / p.name)) for p in originals}
    sets = {name: lines(copy) for name, copy in copies.items()}
    order, running = random.Random(len(bound)).sample(list(copies), len(copies)), {}
    for name in order:
        running[name] = relay.party("sync", copies[name], name, len(copies), "--json", *bound)
        relay.await_events("joined", len(running))

    reports = []
    for original, (name, copy) in zip(originals, copies.items(), strict=True):
        finished = running[name].finish()
        assert finished.status == 0, finished.err
        check_report(finished.report, sets)
        assert finished.report["parties"] == order
        assert copy.read_bytes().startswith(original.read_bytes())
        assert sorted(copy.read_bytes().splitlines()) == sorted(set.union(*sets.values()))
        reports.append(finished.report)
    return reports


@both_ways
def test_blocklists(relay, bound):
    reports = sync_copies(relay, blocklists(), bound)
    lacking = [len(report["missing"]) for report in reports]
    assert lacking == sorted(lacking, reverse=True) and lacking[0] > 2000


@pytest.mark.slow
@both_ways
def test_word_lists(relay, bound):
    need(all(path.exists() for path in WORDS), "install wamerican, wbritish and wcanadian")
    reports = sync_copies(relay, WORDS, bound)
    # Other releases of the lists have been checked against plain sets alone.
    if [report["size"] for report in reports] == [104334, 103494, 103918]:
        assert [len(report["missing"]) for report in reports] == [1836, 2676, 2252]
        assert {(r["union"], r["intersection"]) for r in reports} == {(106170, 101597)}
