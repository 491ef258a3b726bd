"""Files from `setrelay sketch` and `setrelay merge`, in the hands of today's commands."""

from tests.golden.files import GOLDEN
from tests.support.processes import lines

FILES = GOLDEN / "sketch_files"


def check_decodes(shell, summary):
    a, b = lines(FILES / "a.txt"), lines(FILES / "b.txt")
    report = shell.run("decode", summary, FILES / "a.txt", "--name", "a", "--json").report
    assert report["parties"] == ["a", "b"]
    figures = [report[key] for key in ("size", "union", "intersection", "difference")]
    assert figures == [len(a), len(a | b), len(a & b), len(a ^ b)]
    assert {entry["item"].encode() for entry in report["held"]} == a - b
    assert [entry["owner"] for entry in report["missing"]] == ["b"] * len(b - a)


def test_an_old_summary_decodes(shell):
    check_decodes(shell, FILES / "ab.summary")


def test_an_old_sketch_merges_with_a_new_one(shell):
    shell.run("sketch", FILES / "b.txt", "--capacity", 12, "--name", "b", "--output", "new")
    shell.run("merge", FILES / "a.sketch", "new", "--output", "summary")
    check_decodes(shell, "summary")
