"""Starts the commands by forking a process that has already imported them.

Importing takes far longer than most tests' work. A forked command is still a process of its own,
with its own folder, environment, streams, signals and exit status.
"""

import atexit
import functools
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys

IMPORTED = [
    "party_client.cli.app",
    "party_client.cli.reporting",
    "party_client.cli.watching",
    "party_client.meeting.gossip.meeting",
    "party_client.meeting.local",
    "party_client.meeting.relay.remote",
    "party_client.run.sketch_files",
    "relay_server.admin.port",
    "relay_server.cli",
    "relay_server.process",
    "rich.console",
    "rich.table",
]


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, args, cwd, env, stdout, stderr):
        self.args, self.returncode = list(map(str, args)), None
        (news, their_news), (their_stdin, stdin) = os.pipe(), os.pipe()
        request = json.dumps([self.args, str(cwd), env]).encode()
        files = [their_news, their_stdin, stdout.fileno(), stderr.fileno()]
        socket.send_fds(_server(), [request], files)
        os.close(their_news)
        os.close(their_stdin)
        self.stdin, self._news = os.fdopen(stdin, "wb"), os.fdopen(news, "rb", buffering=0)
        self.pid = int(self._news.readline())

    def poll(self, seconds=0):
        if self.returncode is None:
            poller = select.poll()
            poller.register(self._news, select.POLLIN)
            if poller.poll(None if seconds is None else 1000 * seconds):
                with self._news:
                    self.returncode = int(self._news.readline())
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            try:
                os.kill(self.pid, number)
            except ProcessLookupError:
                self.wait()

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def environment():
    # Without cached bytecode, every process would compile the source again.
    unwanted = ("SETRELAY_", "PYTHONDONTWRITEBYTECODE")
    return {name: value for name, value in os.environ.items() if not name.startswith(unwanted)}


@functools.cache
def _server():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        server = subprocess.Popen(
            [sys.executable, "-P", __file__, str(theirs.fileno())],
            # A process with threads is not safe to fork.
            env=environment() | {"OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
        )
    atexit.register(server.wait)
    atexit.register(ours.close)
    return ours


def _await_request(requests):
    """Returns in a new process for each request. The server itself ends when the tests do."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        request, files, _, _ = socket.recv_fds(requests, 1 << 20, 4)
        if not request:
            os._exit(0)
        if not os.fork():
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            requests.close()
            return json.loads(request), files
        for file in files:
            os.close(file)


def _fork_and_report(news):
    """Returns in a child. Only its parent can learn its exit status, so that stays to tell it."""
    if pid := os.fork():
        try:
            os.write(news, b"%d\n" % pid)
            os.write(news, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        finally:
            os._exit(0)
    os.close(news)


def _main():
    for name in IMPORTED:
        importlib.import_module(name)
    gc.freeze()
    (args, cwd, env), (news, *streams) = _await_request(socket.socket(fileno=int(sys.argv[1])))
    _fork_and_report(news)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = args
    runpy.run_path(args[0], run_name="__main__")


if __name__ == "__main__":
    _main()
