"""Images, containers and compose projects, through the real command lines."""

import io
import json
import os
import secrets
import shutil
import subprocess
import tarfile

from tests.support.processes import ROOT, Finished, eventually


def attempt(*command, env=None):
    command = list(map(str, command))
    done = subprocess.run(
        command, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False
    )
    return Finished(done.returncode, done.stdout, done.stderr)


def run(*command, env=None):
    done = attempt(*command, env=env)
    assert done.status == 0, done.out + done.err
    return done.out.strip()


def works(*command):
    return shutil.which(command[0]) and attempt(*command).status == 0


def inspect(name):
    return json.loads(run("docker", "inspect", name))[0]


def build(context, tag, bases):
    """With BASE and BUILD_BASE from `bases`, and any proxy from the environment."""
    arguments = [f"{name}={bases[name]}" for name in ("BASE", "BUILD_BASE") if name in bases]
    arguments += ["http_proxy", "https_proxy", "no_proxy"]
    flags = [f"--build-arg={argument}" for argument in arguments]
    return attempt("docker", "build", "--force-rm", "--tag", tag, *flags, context)


class Container:
    def __init__(self, name):
        self.name = name

    @property
    def state(self):
        return inspect(self.name)["State"]

    def docker(self, verb, *arguments):
        """`docker VERB CONTAINER ARGUMENTS`, as for kill, start, stop, pause, exec or port."""
        return run("docker", verb, self.name, *arguments)

    def await_health(self):
        eventually(lambda: self.state["Health"]["Status"] == "healthy", 90)

    def logs(self):
        return attempt("docker", "logs", self.name)

    def finish(self):
        status, logs = int(self.docker("wait")), self.logs()
        return Finished(status, logs.out, logs.err)

    def read(self, path):
        """A file's content, even after the container has stopped."""
        archive = subprocess.check_output(["docker", "cp", f"{self.name}:{path}", "-"])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            return files.extractfile(files.next()).read()

    def events(self, kind):
        """From its JSON log, which spans restarts."""
        entries = (json.loads(line) for line in self.logs().err.splitlines() if line[:1] == "{")
        return [entry for entry in entries if entry["event"] == kind]

    def await_events(self, kind, count=1):
        eventually(lambda: len(self.events(kind)) >= count, 90)


class Project:
    """Compose files, run under a name of their own. `project["relay"]` is a container."""

    def __init__(self, program, files, variables, env_file):
        self.name = f"setrelay-test-{secrets.token_hex(4)}"
        # A developer's own settings, in the environment or in .env, must not reach the tests.
        inherited = {k: v for k, v in os.environ.items() if k.startswith(("DOCKER_", "XDG_"))}
        self.env = inherited | {name: os.environ[name] for name in ("PATH", "HOME")} | variables
        self._command = [*program, "--env-file", env_file, "-p", self.name]
        self._command += [f"--file={ROOT / file}" for file in files]

    def __getitem__(self, service):
        (name,) = self._list("container", "--all", self._label("service", service))
        return Container(name)

    def attempt(self, *arguments):
        return attempt(*self._command, *arguments, env=self.env)

    def up(self, *services, profiles=()):
        flags = [f"--profile={profile}" for profile in profiles]
        run(*self._command, *flags, "up", "--detach", "--no-build", *services, env=self.env)

    def disconnect(self, service, network):
        run("docker", "network", "disconnect", self._network(network), self[service].name)

    def connect(self, service, network):
        names = (self._network(network), self[service].name)
        run("docker", "network", "connect", "--alias", service, *names)

    def close(self):
        """Prints the logs, which pytest shows on failure. Labels find what `down` would miss."""
        for name in self._list("container", "--all"):
            logs = Container(name).logs()
            print(f"--- {inspect(name)['Name']}\n{logs.out}{logs.err}")
        for kind, listing, removing in (
            ("container", ["--all"], ["--force", "--volumes"]),
            ("network", [], []),
            ("volume", [], []),
        ):
            if names := self._list(kind, *listing):
                run("docker", kind, "rm", *removing, *names)

    def _network(self, network):
        (name,) = self._list("network", self._label("network", network))
        return name

    def _list(self, kind, *flags):
        mine = self._label("project", self.name)
        return run("docker", kind, "ls", "--quiet", mine, *flags).split()

    @staticmethod
    def _label(key, value):
        return f"--filter=label=com.docker.compose.{key}={value}"
