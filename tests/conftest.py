import gc
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.rigs.mariadb import NO_FLUSHING, find_server, running_mariadb
from benchmarks.rigs.postgres import find_programs, running_postgres
from setrelay import kernel

pytest.register_assert_rewrite("tests.support", "tests.compose.parties")

from tests.support.kernels import ALL_PATHS, need_path  # noqa: E402
from tests.support.postgres import RecyclingPostgres  # noqa: E402
from tests.support.processes import Shell, need  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, which runs while another waits for a timeout."""
    return (yield) + 1


def pytest_collection_finish():
    # Otherwise each full collection goes through every module and test again.
    gc.collect()
    gc.freeze()


@pytest.fixture(params=ALL_PATHS)
def kernel_path(request):
    need_path(request.param)
    before = kernel.current()
    kernel.select(request.param)
    yield request.param
    kernel.select(before)


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    # mktemp() would list the folders of all earlier tests to find a free number.
    home = tempfile.mkdtemp(prefix="state", dir=tmp_path_factory.getbasetemp())
    monkeypatch.setenv("XDG_STATE_HOME", home)
    return Path(home, "setrelay")


@pytest.fixture
def shell(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    shell.close()


@pytest.fixture
def cold(shell):
    """Commands start exactly as a user's do."""
    shell.cold = True


@pytest.fixture
def relay(shell):
    return shell.relay()


@pytest.fixture(scope="session")
def postgres_server():
    need(programs := find_programs(), "install PostgreSQL's server")
    with running_postgres(programs, RecyclingPostgres) as server:
        server.make_quick()
        yield server


@pytest.fixture
def postgres(postgres_server):
    """The databases that it makes last until the test ends."""
    postgres_server.take_back_databases()
    return postgres_server


@pytest.fixture
def database(postgres):
    return postgres.new_database()


@pytest.fixture(scope="session")
def mariadb():
    """MySQL itself, if MYSQLD names its server."""
    need(program := find_server(), "install MariaDB's server")
    # MySQL would make itself a certificate. The tests of TLS have a server of their own.
    with running_mariadb(program, *NO_FLUSHING, "--loose-auto-generate-certs=OFF") as server:
        yield server
