"""Types a page's `console` blocks into a shell."""

import os
import re
import signal
import subprocess

from tests.support import warm
from tests.support.processes import BIN, ROOT, free_port

# Traffic varies with the salts and the progress messages, and a watcher's rounds with its timing.
# So do times, and the address of a test's server.
_VARYING = re.compile(r"Sent .*?;|round \d+|the run of .*|^[-\d]{10} \S+|postgresql://\S+/", re.M)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def steps_of(block):
    """Each command, and the output that stands below it."""
    return [tuple(step.split("\n", 1)) for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]]


def steady(output):
    return _VARYING.sub("", output)


class Console:
    def __init__(self, folder):
        self._folder, self._jobs, self._port = folder, [], str(free_port())
        path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
        self._env = warm.environment() | {"PATH": path, "SETRELAY_PORT": self._port}
        self._env.pop("COLUMNS", None)

    def follow(self, page):
        steps = [step for block in blocks(page, "console") for step in steps_of(block)]
        assert steps
        for command, shown in steps:
            # A busy machine may need longer than the page sleeps.
            for _ in range(20 if command.startswith("sleep") else 1):
                if (printed := steady(self.type(command))) == steady(shown):
                    break
            assert printed == steady(shown), command

    def type(self, command):
        command = command.replace("8750", self._port)
        options = {"cwd": self._folder, "env": self._env, "text": True}
        if command.endswith("&"):
            self._jobs.append(subprocess.Popen(["sh", "-c", f"exec {command[:-1]}"], **options))
            return ""
        if command.startswith("export "):
            listed = subprocess.check_output(["sh", "-c", f"{command}; env -0"], **options)
            self._env = dict(each.split("=", 1) for each in listed.split("\0") if each)
            return ""
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.run(["sh", "-c", command], **streams, **options).stdout

    def close(self):
        for job in reversed(self._jobs):
            job.send_signal(signal.SIGTERM)
            job.wait(30)
