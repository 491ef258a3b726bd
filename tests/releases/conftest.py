"""Each release against the working tree. `make test-releases` installs them and runs this."""

import os

import pytest

from tests.support.processes import BIN, ROOT, Shell

RELEASES = os.environ.get("RELEASES", "").split()

collect_ignore_glob = [] if RELEASES else ["test_*.py"]


def pytest_generate_tests(metafunc):
    """A test that is marked `since` or `until` a release runs against those releases alone."""
    if "release" in metafunc.fixturenames:
        releases = RELEASES
        if mark := metafunc.definition.get_closest_marker("since"):
            releases = releases[releases.index(*mark.args) :]
        if mark := metafunc.definition.get_closest_marker("until"):
            releases = releases[: releases.index(*mark.args) + 1]
        metafunc.parametrize("release", releases, indirect=True, scope="session")


@pytest.fixture(scope="session")
def release(request):
    """A folder with the release's `source` and its `venv`."""
    return ROOT / "build/releases" / request.param


@pytest.fixture(scope="session")
def versions(release):
    return {"old": release / "venv/bin", "new": BIN}


@pytest.fixture(scope="session")
def relays(versions, tmp_path_factory):
    """A running relay of each version."""
    shells = {name: Shell(tmp_path_factory.mktemp(name), bin_) for name, bin_ in versions.items()}
    yield {name: shell.relay() for name, shell in shells.items()}
    for shell in shells.values():
        shell.close()


@pytest.fixture(autouse=True)
def _only_installed_code(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
