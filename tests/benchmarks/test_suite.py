"""The benchmarks run, and write what they find. Speed is never asserted."""

import os
import shutil
import subprocess
import sys

import pytest

from benchmarks import pages
from benchmarks.bench import ROOT
from benchmarks.findings import Findings, Plot, at_most, number
from benchmarks.sections import SECTIONS


def test_a_quick_run_skips_absent_peers_and_leaves_the_docs_alone(tmp_path):
    for tool in filter(None, map(shutil.which, ["rsync", "sort"])):
        (tmp_path / tool.rpartition("/")[2]).symlink_to(tool)
    before = (pages.DOCS / pages.TARGETS_PAGE).read_bytes()
    run = subprocess.run(
        [sys.executable, "-m", "benchmarks", "--quick"],
        cwd=ROOT,
        env=os.environ | {"PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert all(f"## {name}\n" in run.stdout for name in SECTIONS)
    assert "minisketch was skipped: cargo is not installed" in run.stdout
    assert "not measured: minisketch's CPU" in run.stdout
    assert (pages.DOCS / pages.TARGETS_PAGE).read_bytes() == before


@pytest.mark.parametrize("name", SECTIONS)
def test_every_section_has_its_block(name):
    page = (pages.DOCS / SECTIONS[name].PAGE).read_text("utf-8")
    assert page.count(f"<!-- bench:{name} -->") == page.count(f"<!-- /bench:{name} -->") == 1


def test_a_section_replaces_only_its_own_figures(tmp_path):
    page = tmp_path / pages.TARGETS_PAGE
    blocks = (f"<!-- bench:{name} -->\n<!-- /bench:{name} -->\n" for name in ("targets", "a", "b"))
    page.write_text("prose\n".join(blocks))
    for name, value in [("a", 71), ("b", 72), ("a", 93)]:
        plot = Plot(name, "title", "x", "y", {"setrelay": {1: 1, 10: value}})
        findings = Findings([f"figure {value}"], [at_most("cost", value, 80, number)], [plot])
        pages.publish(name, page.name, findings, tmp_path)
    text = page.read_text("utf-8")
    assert text.count("prose") == 2
    assert [f"figure {value}" in text for value in (71, 72, 93)] == [False, True, True]
    assert (
        "| --- |\n| a | cost | at most 80 | 93 | **missed** |\n"
        "| b | cost | at most 80 | 72 | met |\n\n"
    ) in text
    assert (tmp_path / "images" / "a.png").stat().st_size
