"""A running `setrelay monitor --json`, as a test sees it."""

import json

from tests.support.processes import eventually


class RunningMonitor:
    def __init__(self, shell, *arguments, **options):
        self.process = shell.start(
            "setrelay", "monitor", *arguments, "--json", "--every=0.1", **options
        )

    @property
    def checks(self):
        return [json.loads(line) for line in self.process.out.read_text().split("\n")[:-1]]

    @property
    def warnings(self):
        return self.process.err.read_text()

    def next(self, condition=lambda check: True, seconds=40):
        """The first such check that begins after now."""
        start = len(self.checks) + 1

        def found():
            assert self.process.popen.poll() is None, self.warnings
            return [check for check in self.checks[start:] if condition(check)]

        try:
            eventually(found, seconds)
        except AssertionError:
            raise AssertionError((self.checks[-2:], self.warnings)) from None
        return found()[0]

    def await_state(self, state):
        return self.next(lambda check: check["state"] == state)

    def await_drift(self, keys):
        return self.next(lambda check: drifted(check) == set(keys))


def drifted(check):
    return {(each["table"], *each["key"].values()) for each in check["drifted"]}
