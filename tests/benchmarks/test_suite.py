"""The benchmarks run, and write what they find. Speed is never asserted."""

import contextlib
import itertools
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import pages
from benchmarks.__main__ import main
from benchmarks.bench import ROOT
from benchmarks.findings import Findings, Plot, at_most, number
from benchmarks.rigs import processes
from benchmarks.sections import SECTIONS


@pytest.fixture
def without_cargo(tmp_path, monkeypatch):
    (tools := tmp_path / "tools").mkdir()
    for folder in filter(Path.is_dir, map(Path, os.get_exec_path())):
        for tool in folder.iterdir():
            if tool.name != "cargo" and not (tools / tool.name).is_symlink():
                (tools / tool.name).symlink_to(tool)
    monkeypatch.setenv("PATH", str(tools))


@pytest.fixture
def forked_relays(shell, monkeypatch):
    """Sections start many relays. Only one whose cost is recorded has to start cold."""
    cold, numbers = processes.relay, itertools.count()

    @contextlib.contextmanager
    def forked():
        relay = shell.relay("--store", f"{next(numbers)}.db")
        yield relay.port
        relay.process.kill()

    monkeypatch.setattr(
        processes, "relay", lambda folder, *more: cold(folder, *more) if more else forked()
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", SECTIONS)
def test_a_quick_run_prints_figures_and_leaves_the_docs_alone(
    name, forked_relays, without_cargo, monkeypatch, capsys
):
    before = {page: page.read_bytes() for page in pages.DOCS.glob("*.md")}
    monkeypatch.setattr(sys, "argv", ["benchmarks", "--quick", name])
    main()
    printed = capsys.readouterr().out
    assert printed.startswith(f"## {name}\n")
    assert re.search(r"\| [\d.,]+ ", printed)
    assert {page: page.read_bytes() for page in before} == before


@pytest.mark.slow
def test_an_absent_peer_is_skipped_and_named(without_cargo):
    command = [sys.executable, "-m", "benchmarks", "--quick", "cpu", "sketch"]
    printed = subprocess.check_output(command, cwd=ROOT, env=processes.environment(), text=True)
    assert "minisketch was skipped: cargo is not installed" in printed
    assert re.search(r"minisketch's CPU.* not measured", printed)


@pytest.mark.parametrize("name", SECTIONS)
def test_every_section_has_its_block(name):
    page = (pages.DOCS / SECTIONS[name].PAGE).read_text("utf-8")
    assert page.count(f"<!-- bench:{name} -->") == page.count(f"<!-- /bench:{name} -->") == 1


@pytest.mark.slow
def test_a_section_replaces_only_its_own_figures(tmp_path):
    page = tmp_path / pages.MACHINE_PAGE
    blocks = (f"<!-- bench:{name} -->\n<!-- /bench:{name} -->\n" for name in ("machine", "a", "b"))
    page.write_text("prose\n".join(blocks))
    for name, value in [("a", 71), ("b", 72), ("a", 93)]:
        plot = Plot(name, "title", "x", "y", {"setrelay": {1: 1, 10: value}})
        findings = Findings([f"figure {value}"], [at_most("cost", value, 80, number)], [plot])
        pages.publish(name, page.name, findings, tmp_path)
    text = page.read_text("utf-8")
    assert text.count("prose") == 2
    assert [f"figure {value}" in text for value in (71, 72, 93)] == [False, True, True]
    assert (text.count("The machine: "), "at most" in text) == (1, False)
    assert (tmp_path / "images" / "a.png").stat().st_size
