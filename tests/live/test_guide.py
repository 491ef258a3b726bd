"""The guide on replicas, as it is written."""

import contextlib
import shutil

import pytest

from tests.support.console import Console
from tests.support.processes import ROOT

pytestmark = pytest.mark.slow


def test_commands_print_what_the_page_shows(logical_server, tmp_path):
    server = logical_server.new_database().rpartition("/")[0]
    for name in ("main", "east"):
        logical_server.sql(f"{server}/postgres", f"CREATE DATABASE {name}")
    shutil.copy(ROOT / "examples/shop.sql", tmp_path)
    with contextlib.closing(Console(tmp_path)) as console:
        console.type(f"export MAIN={server}/main EAST={server}/east")
        console.follow("docs/guide-replicas.md")
    logical_server.sql(f"{server}/east", "DROP SUBSCRIPTION east")
