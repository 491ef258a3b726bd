"""Another program at work on a list: `writer.py KIND FILE NAME SEED`.

It goes on until its standard input ends, and then prints the lines that it wrote.
"""

import os
import random
import select
import sys
import time
from pathlib import Path


def whole_lines(path, lines):
    """As `echo LINE >> FILE` does."""
    for line in lines:
        with path.open("ab", buffering=0) as file:
            file.write(line)


def buffered(path, lines):
    """As `grep ... >> FILE` does: its writes end anywhere."""
    with path.open("ab", buffering=37) as file:
        for count, line in enumerate(lines, 1):
            for start in range(0, len(line), 5):
                file.write(line[start : start + 5])
            # By chance alone, a run might never meet a whole last line before its timeout.
            if count % 50 == 0:
                file.flush()
                time.sleep(0.25)


def editor(path, lines):
    """Saves by rename, with no lock. It starts again if it sees that the file has changed."""
    for line in lines:
        while not _save(path, line):
            pass


def _save(path, line):
    with path.open("rb") as file:
        text = file.read()
        (draft := path.with_suffix(".draft")).write_bytes(line + text)
        if unchanged := os.fstat(file.fileno()).st_size == len(text):
            draft.replace(path)
        return unchanged


def main(kind, path, name, seed):
    pauses, written = random.Random(seed), []

    def lines():
        while not select.select([sys.stdin], [], [], pauses.expovariate(1 / 0.02))[0]:
            written.append(f"<{name} {len(written)} {'x' * pauses.randrange(20)}>\n")
            yield written[-1].encode()

    {"whole": whole_lines, "buffered": buffered, "editor": editor}[kind](Path(path), lines())
    sys.stdout.writelines(written)


if __name__ == "__main__":
    main(*sys.argv[1:])
