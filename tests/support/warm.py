"""Starts the commands by forking a process that has already imported them.

Importing takes far longer than most tests' work. A forked command is still a process of its own,
with its own folder, environment, streams, signals and exit status. Each installation has its own
server, which runs this file with that installation's Python.
"""

import atexit
import contextlib
import functools
import gc
import importlib.util
import json
import os
import pkgutil
import runpy
import select
import signal
import socket
import subprocess
import sys
from pathlib import Path

# The first release has `shared` in place of `setrelay`.
PACKAGES = ["setrelay", "shared", "relay_server", "party_client"]
# What is otherwise imported on first use.
LIBRARIES = ["encodings.idna", "rich.console", "rich.table"]


class Forked:
    """As much of `subprocess.Popen` as the tests use. `patch` is Python to run first."""

    def __init__(self, args, cwd, env, stdout, stderr, patch=""):
        self.args, self.returncode = list(map(str, args)), None
        (news, their_news), (their_stdin, stdin) = os.pipe(), os.pipe()
        request = json.dumps([self.args, str(cwd), env, patch]).encode()
        files = [their_news, their_stdin, stdout.fileno(), stderr.fileno()]
        socket.send_fds(_server(Path(args[0]).parent), [request], files)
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
def _server(programs):
    env, python = environment(), sys.executable
    if programs != Path(python).parent:
        python = programs / "python"
        env.pop("PYTHONPATH", None)
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        server = subprocess.Popen(
            [python, "-P", __file__, str(theirs.fileno())],
            # A process with threads is not safe to fork.
            env=env | {"OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
        )
    atexit.register(server.wait)
    atexit.register(ours.close)
    return ours


def _import_everything():
    for package in map(importlib.import_module, filter(importlib.util.find_spec, PACKAGES)):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith(".__main__"):
                _build_validators(importlib.import_module(module.name))
    for name in LIBRARIES:
        importlib.import_module(name)


def _build_validators(module):
    """Pydantic would build each on its first use, in every command again."""
    import pydantic

    for thing in list(vars(module).values()):
        if isinstance(thing, pydantic.TypeAdapter):
            with contextlib.suppress(pydantic.ValidationError):
                thing.validate_python(None)
        elif isinstance(thing, type) and pydantic.BaseModel in thing.__mro__[1:]:
            thing.model_rebuild()


def _await_request(requests):
    """Returns in a new process for each request. The server itself ends when the tests do."""
    news = {}  # by process id, the pipe on which a test awaits the exit status

    def report():
        with contextlib.suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                with contextlib.suppress(BrokenPipeError), news.pop(ended[0]) as pipe:
                    pipe.write(b"%d\n" % os.waitstatus_to_exitcode(ended[1]))

    # A handler would not run for a signal that came just before a blocking call. A pipe keeps it.
    signals, wakeup = os.pipe2(os.O_NONBLOCK)
    signal.set_wakeup_fd(wakeup)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    while True:
        if signals in select.select([signals, requests], [], [])[0]:
            os.read(signals, 4096)
            report()
            continue
        request, files, _, _ = socket.recv_fds(requests, 1 << 20, 4)
        if not request:
            os._exit(0)
        pid = os.fork()
        news[pid] = os.fdopen(files.pop(0), "wb", buffering=0)
        if not pid:
            break
        news[pid].write(b"%d\n" % pid)
        for file in files:
            os.close(file)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.set_wakeup_fd(-1)
    os.close(signals)
    os.close(wakeup)
    for inherited in (requests, *news.values()):
        inherited.close()
    return json.loads(request), files


def _exit_early(status):
    """Skips only the teardown of the modules, which would copy most of the server's pages."""
    if status and isinstance(status[0], int):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status[0])


def _main():
    # Registered first, it runs last: after the threads have ended, and after every other handler.
    atexit.register(_exit_early, status := [])
    _import_everything()
    gc.freeze()
    (args, cwd, env, patch), streams = _await_request(socket.socket(fileno=int(sys.argv[1])))
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = args
    exec(patch, {})
    try:
        runpy.run_path(args[0], run_name="__main__")
    except SystemExit as ending:
        status.append(ending.code or 0)
        raise


if __name__ == "__main__":
    _main()
