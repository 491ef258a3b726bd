"""Two real replicas behind nginx."""

import shutil
import socket
import subprocess

import pytest

from tests.support.marks import slow
from tests.support.processes import eventually, free_port, lines, need, write_lines
from tests.support.truth import check_report, drifted

NGINX = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .;
    fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    upstream relays {{ server 127.0.0.1:{}; server 127.0.0.1:{}; }}
    server {{
        listen 127.0.0.1:{};
        location / {{
            proxy_pass http://relays;
            proxy_http_version 1.1;
            proxy_set_header Upgrade $http_upgrade;
            proxy_set_header Connection upgrade;
        }}
    }}
}}
"""


class Cluster:
    def __init__(self, shell, database):
        self.shell, self.port = shell, free_port()
        self.replicas = [shell.relay("--store", database) for _ in range(2)]
        self.sets = drifted(1, "abcd", 20_000, own=300, lost=300)
        self.parties = []

    def is_up(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def count(self, kind):
        return [len(replica.events(kind)) for replica in self.replicas]

    def join(self, names):
        where = ("--relay", f"http://127.0.0.1:{self.port}", "--group", "g", "--parties", 4)
        for name in names:
            path = write_lines(self.shell.folder / name, self.sets[name])
            command = ("setrelay", "sync", path, *where, "--name", name, "--json", "--timeout", 60)
            self.parties.append(self.shell.start(*command))
            eventually(lambda: sum(self.count("joined")) == len(self.parties))

    def check(self):
        for party in self.parties:
            finished = party.finish()
            assert finished.status == 0, finished.err
            check_report(finished.report, self.sets)
            # A seat that was acknowledged and then lost would show in the order.
            assert (finished.report["round"], finished.report["parties"]) == (1, list("abcd"))
        assert sum(self.count("joined")) == 4
        for name in self.sets:
            assert lines(self.shell.folder / name) == set.union(*self.sets.values())


@pytest.fixture
def cluster(shell, database):
    nginx = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
    need(nginx, "install nginx")
    cluster, conf = Cluster(shell, database), shell.folder / "nginx.conf"
    conf.write_text(NGINX.format(*(replica.port for replica in cluster.replicas), cluster.port))
    with subprocess.Popen([nginx, "-p", shell.folder, "-c", conf, "-e", "stderr"]) as process:
        try:
            eventually(cluster.is_up)
            yield cluster
        finally:
            process.kill()


@pytest.mark.parametrize("joined", [3, slow(4)])
def test_a_replica_is_killed_mid_round(cluster, joined):
    cluster.join("abcd"[:joined])
    assert all(cluster.count("joined"))
    cluster.replicas[0].process.kill()
    cluster.join("abcd"[joined:])
    cluster.check()


def test_the_database_crashes_mid_round(cluster, postgres):
    cluster.join("abc")
    postgres.crash()
    postgres.start()
    cluster.join("d")
    cluster.check()
