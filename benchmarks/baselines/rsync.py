"""`rsync -z`, which makes one file a copy of another."""

import re
import shutil
import subprocess
from pathlib import Path

from benchmarks import inputs
from benchmarks.bench import check
from benchmarks.inputs import Lines
from benchmarks.rigs.processes import environment


def installed() -> bool:
    return shutil.which("rsync") is not None


def note() -> str:
    if not installed():
        return "- rsync was skipped: it is not installed."
    first = subprocess.check_output(["rsync", "--version"], text=True).partition("\n")[0]
    return f"- {' '.join(first.split())}."


def traffic(folder: Path, source: Lines, copy: Lines) -> int:
    """The bytes in both directions, by rsync's own count."""
    new, old = folder / "rsync-source", folder / "rsync-copy"
    new.write_bytes(inputs.text(source))
    old.write_bytes(inputs.text(copy))
    # Between local files rsync would skip its delta algorithm, or trust equal sizes and times.
    command = ["rsync", "-z", "--no-whole-file", "--ignore-times", "--stats", str(new), str(old)]
    stats = subprocess.check_output(command, text=True, env=environment())
    check(old.read_bytes() == new.read_bytes(), "rsync")
    counts = re.findall(r"Total bytes (?:sent|received): ([\d,]+)", stats)
    return sum(int(count.replace(",", "")) for count in counts)
