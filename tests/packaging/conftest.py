"""Tests of installed copies. They build and download, so only `make test-packaging` has them."""

import os
import shutil

import pytest

from tests.packaging.installs import PYPROJECT, Environment, lowest, run
from tests.support.processes import ROOT, Shell

collect_ignore_glob = [] if os.environ.get("PACKAGING_TESTS") else ["test_*.py"]


@pytest.fixture(scope="session")
def repository(tmp_path_factory):
    """The working tree as one commit: with changes not yet committed, and with nothing built."""
    folder = tmp_path_factory.mktemp("repository")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = ("git", "-c", "user.name=test", "-c", "user.email=")
    for arguments in (["init"], ["add", "."], ["commit", "--message=Snapshot"]):
        run(*git, *arguments, cwd=folder, env={"GIT_CONFIG_GLOBAL": os.devnull})
    return folder


@pytest.fixture(scope="session")
def build(repository, tmp_path_factory):
    """`build(kind)` makes a wheel or an sdist, with the oldest setuptools that is allowed."""
    builder = Environment(tmp_path_factory.mktemp("builder"))
    builder.install(*lowest(PYPROJECT["build-system"]["requires"]))

    def build(kind):
        folder = tmp_path_factory.mktemp(kind)
        run("git", "clone", repository, ".", cwd=folder)
        builder.python(
            "-c", f"import setuptools.build_meta as b; b.build_{kind}('dist')", cwd=folder
        )
        (built,) = (folder / "dist").iterdir()
        return built

    return build


@pytest.fixture(scope="session")
def wheel(build):
    return build("wheel")


@pytest.fixture(scope="session")
def from_wheel(wheel, tmp_path_factory):
    return Environment(tmp_path_factory.mktemp("from-wheel")).install(wheel)


@pytest.fixture(scope="session")
def from_sdist(build, tmp_path_factory):
    return Environment(tmp_path_factory.mktemp("from-sdist")).install(build("sdist"))


@pytest.fixture(scope="session")
def from_git(repository, tmp_path_factory):
    return Environment(tmp_path_factory.mktemp("from-git")).install(f"git+{repository.as_uri()}")


@pytest.fixture
def installed(request):
    """From the wheel, unless a test names other origins. It has no extras, and no lock."""
    return request.getfixturevalue(f"from_{getattr(request, 'param', 'wheel')}")


@pytest.fixture
def shell(installed, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    shell = Shell(tmp_path, installed.bin, cold=True)
    yield shell
    shell.close()
