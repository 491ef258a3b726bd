"""`make test` keeps its files in memory, but the writing of files is tested on a real disk."""

import os
import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def tmp_path():
    parent = "/var/tmp" if os.access("/var/tmp", os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix="setrelay-test-", dir=parent) as folder:
        yield Path(folder).resolve()
