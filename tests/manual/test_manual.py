"""The README's commands and the examples, as they are written."""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.support.console import Console, blocks
from tests.support.marks import slow
from tests.support.processes import BIN, ROOT, need

LISTS = ROOT / "examples/blocklists"


def commands(block):
    return [shlex.split(line, comments=True) for line in block.splitlines()]


def test_the_demo():
    assert commands(blocks("README.md", "sh")[0]) == [["make", "demo"], ["make", "test"]]
    # With the environment that this suite runs in, taken as up to date.
    venv = ("-o", f"{BIN.parent}/.run", f"VENV={BIN.parent}")
    shown = subprocess.check_output(["make", "demo", *venv], cwd=ROOT, text=True)
    for line in ("6 differing", "- fake-invoice.example", "~ id 2: price 42.00 -> 4.20"):
        assert line in shown
    assert len(shown.splitlines()) <= 80


@pytest.fixture
def examples(tmp_path):
    for folder in (LISTS, ROOT / "examples/prices"):
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "examples/shop.sql", tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", ["README.md", slow("docs/guide-lists.md")])
def test_commands_print_what_the_page_shows(examples, page):
    need(shutil.which("sqlite3") and shutil.which("openssl"), "install sqlite3 and openssl")
    with contextlib.closing(Console(examples)) as console:
        console.follow(page)


@pytest.mark.parametrize("page", ["README.md", slow("docs/guide-python.md")])
def test_programs_print_what_the_page_shows(examples, page):
    programs = blocks(page, "python")
    printed = [
        subprocess.check_output([sys.executable, "-c", p], cwd=examples, text=True)
        for p in programs
    ]
    assert programs and printed == blocks(page, "text")


@pytest.mark.slow
def test_the_page_on_sketch_files(shell, cold):
    shutil.copytree(LISTS, shell.folder, dirs_exist_ok=True)
    [block] = blocks("docs/sketch-files.md", "sh")
    finished = [shell.start(*command).finish() for command in commands(block)]
    assert [each.status for each in finished] == [0] * 4
    assert "berlin holds fake-invoice.example" in finished[-1].out


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_the_examples(example):
    expected = {
        "service.py": "round 1: west got id-east from east\n"
        "round 2: east got id-west from west\n10002 10002\n",
        "sketches.py": "({1}, {4})\n{1: 1, 4: 2, 5: 3} 5 2\n",
    }
    assert subprocess.check_output([sys.executable, example], text=True) == expected[example.name]


def test_every_link_leads_somewhere_and_every_page_is_listed():
    pages = sorted((ROOT / "docs").glob("*.md"))
    for page in [ROOT / "README.md", *pages]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    assert all(f"(docs/{page.name})" in (ROOT / "README.md").read_text() for page in pages)
