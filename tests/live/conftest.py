"""Real replication. A `Cluster` is a source and its replicas, with the same tables."""

from contextlib import ExitStack

import pytest

from benchmarks.rigs.mariadb import NO_FLUSHING, find_server, running_mariadb
from benchmarks.rigs.postgres import find_programs, running_postgres
from benchmarks.rigs.replication import BINLOG, make_logical, replicate
from tests.live.clusters import MySqlCluster, PostgresCluster
from tests.support.postgres import RecyclingPostgres
from tests.support.processes import need


@pytest.fixture(scope="session")
def logical_server():
    need(programs := find_programs(), "install PostgreSQL's server")
    with running_postgres(programs, RecyclingPostgres) as server:
        server.make_quick()
        make_logical(server)
        yield server


@pytest.fixture(scope="session")
def mysql_pair():
    need(program := find_server(), "install MariaDB's server")
    with ExitStack() as stack:
        options = (*NO_FLUSHING, *BINLOG)
        pair = [
            stack.enter_context(running_mariadb(program, *options, f"--server-id={number}"))
            for number in (1, 2)
        ]
        replicate(*pair)
        yield pair


@pytest.fixture
def pg(logical_server):
    """A publisher and two subscribers."""
    with PostgresCluster(logical_server) as cluster:
        yield cluster


@pytest.fixture
def mysql(mysql_pair, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    with MySqlCluster(*mysql_pair) as cluster:
        yield cluster


@pytest.fixture(params=["pg", "mysql"])
def cluster(request):
    return request.getfixturevalue(request.param)
