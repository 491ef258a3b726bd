import os

import pytest

from tests.packaging.installs import run

# What bash does on a tab after the given words: it calls the function that is registered.
PRESS_TAB = """
"$1" --install-completion >/dev/null || exit
source ~/.bashrc
COMP_WORDS=("$@")
COMP_CWORD=$(($# - 1))
registered=$(complete -p "$1") || exit
registered=${registered#*-F }
"${registered%% *}" "$1"
printf '%s\\n' "${COMPREPLY[@]}"
"""


@pytest.fixture
def user(installed, tmp_path):
    path = f"{installed.bin}{os.pathsep}{os.environ['PATH']}"
    return {"cwd": tmp_path, "env": {"HOME": str(tmp_path), "PATH": path}}


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("setrelay sy", {"sync"}),
        ("setrelay sync list.txt --gro", {"--group"}),
        ("setrelay-server --admin-", {"--admin-host", "--admin-port"}),
    ],
)
def test_bash_completes(user, typed, offered):
    assert set(run("bash", "-c", PRESS_TAB, "bash", *typed.split(), **user).split()) == offered


@pytest.mark.parametrize("command", ["setrelay", "setrelay-server"])
@pytest.mark.parametrize(("name", "start"), [("zsh", "#compdef"), ("fish", "complete --command")])
def test_other_shells_get_a_script(user, command, name, start):
    variable = f"_{command.upper().replace('-', '_')}_COMPLETE"
    script = run("env", f"{variable}=source_{name}", command, **user)
    assert script.split()[: len(start.split()) + 1] == [*start.split(), command]
    assert f"{variable}=complete_{name}" in script
