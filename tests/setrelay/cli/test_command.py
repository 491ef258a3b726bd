"""An option that is given twice is combined or refused, on every command."""

import pytest
import typer

from party_client.cli.app import make_app
from relay_server.cli import app as server
from setrelay.errors import InputError
from tests.support.processes import lines

COMMANDS = typer.main.get_command(make_app()).commands | {"server": typer.main.get_command(server)}
COMBINED = {
    "--columns",
    "--exclude",
    "--exclude-table",
    "--ignore-columns",
    "--key",
    "--normalize",
    "--peer",
    "--schema",
    "--table",
}


def parsed(command, *arguments):
    required = [p for p in command.params if p.required and p.opts[0] not in arguments]
    words = [w for p in required for w in ([p.opts[0], "1"] if p.opts[0][0] == "-" else ["1"])]
    return command.make_context("command", [*words, *arguments]).params


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option(name):
    command = COMMANDS[name]
    options = [p for p in command.params if p.param_type_name == "option" and not p.is_flag]
    assert options
    for option in options:
        [flag] = option.opts
        if flag in COMBINED:
            assert list(map(str, parsed(command, flag, "1", f"{flag}=2")[option.name])) == [
                "1",
                "2",
            ]
            continue
        assert parsed(command, flag, "1", flag, "1") == parsed(command, flag, "1")
        with pytest.raises(InputError, match=f"{flag} is given more than once"):
            parsed(command, flag, "1", f"{flag}=2", flag, "1")


def test_a_flag_wins_over_its_variable(monkeypatch):
    monkeypatch.setenv("SETRELAY_GROUP", "two words")
    assert parsed(COMMANDS["sync"])["group"] == "two words"
    assert parsed(COMMANDS["sync"], "--group", "g", "--json", "--json")["group"] == "g"


def test_the_refusal_shows_no_value(shell):
    stores = ("--store", "postgresql://me:hunter2@/db", "--store", "other.db")
    finished = shell.start("setrelay-server", *stores).finish()
    finished.assert_error("--store is given more than once")
    assert "hunter2" not in finished.err


def test_excluded_files_and_normal_forms_add_up(shell):
    for name, text in {"a": "x\n", "b": " X\n1\n2\n3\n", "e1": "1\n", "e2": "2\n"}.items():
        (shell.folder / name).write_text(text)
    twice = ("--exclude", "e1", "--exclude", "e2", "--normalize", "trim", "--normalize", "casefold")
    shell.run("sync", "a", "b", *twice, "--output", "e2").assert_error("would replace e2")
    assert shell.run("sync", "a", "b", *twice).status == 0
    assert lines(shell.folder / "a") == {b"x", b"3"}


def test_key_columns_add_up(shell):
    (shell.folder / "a.csv").write_text("shop,id,name\n1,1,x\n")
    (shell.folder / "b.csv").write_text("shop,id,name\n1,1,y\n1,2,y\n2,1,y\n")
    report, _ = shell.run("sync", "a.csv", "b.csv", "--key", "shop", "--key", "id", "--json").report
    assert (report["added"], len(report["conflicts"])) == (2, 1)
