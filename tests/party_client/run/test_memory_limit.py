"""A small gzip file that holds more than the process may, in real processes."""

import gzip
import sys

import pytest

from tests.support.marks import first_is_quick, slow

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the limits")

LIMIT = 400_000_000
CAP = f"import resource; resource.setrlimit(resource.RLIMIT_AS, ({LIMIT}, {LIMIT}))"
# A container's limit is only read here, so the peak tells whether it would have killed the run.
CONTAINER = """
import atexit, pathlib, party_client.run.memory_limit as module
module._CONTROL_GROUPS = ["memory.max"]
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: pathlib.Path("status").write_text(status.read_text()))
"""
ROW = b"1," + b"x" * 997 + b"\n"


@pytest.fixture(autouse=True)
def small(shell):
    (shell.folder / "small").write_bytes(b"id,name\n2,y\n")


def bomb(shell, line=b"1,x\n", megabytes=400):
    member = gzip.compress(line * (10**6 // len(line)))
    (shell.folder / "big.gz").write_bytes(gzip.compress(b"id,name\n") + member * megabytes)


@pytest.mark.parametrize(
    "words",
    first_is_quick(
        [
            "sync small big.gz",
            "sync small big.gz --format csv",
            "sync small small.copy --exclude big.gz",
            "gossip big.gz --group g --parties 2 --listen 127.0.0.1:0",
            "sketch big.gz --capacity 9 --output other",
            "decode s big.gz",
        ]
    ),
)
def test_the_refusal_names_the_file_and_the_limit(shell, words):
    bomb(shell)
    (shell.folder / "small.copy").touch()
    assert shell.run("sketch", "small", "--capacity", 9, "--output", "s").status == 0
    finished = shell.run(*words.split(), prelude=CAP)
    finished.assert_error("error: big.gz does not fit", "limit of 400 MB")
    assert (shell.folder / "small").read_bytes() == b"id,name\n2,y\n"


@pytest.mark.slow
def test_short_lines_that_fit_until_they_are_indexed(shell):
    bomb(shell, b"x\n", 20)
    shell.run("diff", "small", "big.gz", prelude=CAP).assert_error("big.gz does not fit")


@pytest.mark.slow
def test_long_items_need_no_memory(shell):
    bomb(shell, ROW, megabytes=450)
    finished = shell.run("sketch", "big.gz", "--capacity", 9, "--output", "s", prelude=CAP)
    assert (finished.status, finished.out) == (0, "Wrote the sketch of 2 items to s.\n")


@pytest.mark.parametrize(
    ("line", "megabytes", "format_"),
    [(b"x\n", 400, "lines"), slow(b"x\n", 8, "lines"), slow(b"1,x\n", 400, "csv")],
    ids=["many", "repeated", "rows"],
)
def test_it_stops_before_a_container_would_kill_it(shell, line, megabytes, format_):
    bomb(shell, line, megabytes)
    (shell.folder / "memory.max").write_text("200000000\n")
    finished = shell.run("diff", "small", "big.gz", "--format", format_, prelude=CONTAINER)
    finished.assert_error("big.gz does not fit", "limit of 200 MB")
    status = (shell.folder / "status").read_text()
    peak, files = (int(status.split(name)[1].split()[0]) for name in ("VmHWM:", "RssFile:"))
    assert 1024 * (peak - files) < 200_000_000
