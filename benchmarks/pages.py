"""Writes findings into the marked blocks of the pages under docs/."""

import re
from pathlib import Path

from benchmarks import machine
from benchmarks.bench import ROOT
from benchmarks.findings import Findings, row

DOCS = ROOT / "docs"
TARGETS_PAGE = "performance.md"
_TARGETS_HEAD = [row(["section", "what", "target", "measured", "result"]), row(["---"] * 5)]


def publish(name: str, page: str, findings: Findings, docs: Path = DOCS) -> None:
    images = []
    for plot in findings.plots:
        # matplotlib is slow to import, and a quick run does without it.
        from benchmarks.plots import draw

        draw(plot, docs / "images" / f"{plot.name}.png")
        images.append(f"![{plot.title}](images/{plot.name}.png)")
    source = f"From `make bench ONLY={name}` on {machine.describe()}."
    _write_block(docs / page, name, "\n\n".join([*images, *findings.blocks, source]))
    if findings.targets:
        _write_targets(docs / TARGETS_PAGE, name, findings)


def _write_targets(path: Path, name: str, findings: Findings) -> None:
    """Replace this section's rows where they stand, and keep those of the others."""
    old = _find_block(path, "targets")[1].strip().splitlines()[len(_TARGETS_HEAD) :]
    sections: dict[str, list[str]] = {}
    for line in old:
        sections.setdefault(line.split("|")[1].strip(), []).append(line)
    sections[name] = [row([name, t.what, t.goal, t.measured, t.verdict]) for t in findings.targets]
    rows = [line for lines in sections.values() for line in lines]
    _write_block(path, "targets", "\n".join([*_TARGETS_HEAD, *rows]))


def _write_block(path: Path, name: str, body: str) -> None:
    match = _find_block(path, name)
    before, after = match.string[: match.start(1)], match.string[match.end(1) :]
    path.write_text(f"{before}\n\n{body}\n\n{after}", "utf-8")


def _find_block(path: Path, name: str) -> re.Match[str]:
    begin, end = f"<!-- bench:{name} -->", f"<!-- /bench:{name} -->"
    match = re.search(f"{begin}(.*?){end}", path.read_text("utf-8"), re.DOTALL)
    if match is None:
        raise LookupError(f"{path.name} needs the lines {begin} and {end}")
    return match
