"""Every flag, JSON field, metric and Python name of a release is there, and means the same."""

import json
import re
import secrets
import subprocess
import urllib.request

import pytest

from tests.support.processes import Shell, free_port

COMMANDS = [
    ("setrelay",),
    *(("setrelay", name) for name in ("sync", "diff", "gossip", "sketch", "merge", "decode")),
    ("setrelay-server",),
]
FILES = {
    "a.txt": b"both\nboth\nonly a\n\xff\n",
    "b.txt": b"both\nonly b\ngone\n",
    "gone.txt": b"gone\n",
    "a.rows": b"id,name\n1,x\n2,two\n",
    "b.rows": b"id,name\n1,y\n",
}
LINES = ("--encoding", "binary", "--exclude", "gone.txt")
# These measure a run, so only their type is a promise.
MEASURES = {"sent", "received", "sketch_sent", "round_trips", "opened", "seconds"}
MEASURES |= {"bytes", "estimated_bytes_saved", "in_step", "at"}
DESCRIBE = """
import dataclasses, importlib.util, inspect, json

def parameters(call):
    try:
        found = inspect.signature(call).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]

names = {}
packages = filter(importlib.util.find_spec, ["party_client", "relay_server", "setrelay"])
for package in map(importlib.import_module, packages):
    for name in package.__all__:
        thing, place = getattr(package, name), f"{package.__name__}.{name}"
        names[place] = parameters(thing)
        for hint in getattr(thing, "__annotations__", {}).values():
            for options in getattr(hint, "__args__", ()):  # Unpack[Options]
                if isinstance(options, type) and issubclass(options, dict):
                    names |= {f"{place}({key}=)": [] for key in options.__annotations__}
        if inspect.isclass(thing):
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            for member in {*dir(thing), *(field.name for field in fields)}:
                if not member.startswith("_") or member in ("__len__", "__iter__", "__contains__"):
                    names[f"{place}.{member}"] = parameters(getattr(thing, member, None))
print(json.dumps(names))
"""


def flags_of(finished):
    """Whether each flag takes a value, its variable, its default, and whether it is required."""
    assert finished.status == 0, finished.err
    flags = {}
    for entry in re.split(r"\n  (?=--)", finished.out.partition("\nCommands:")[0])[1:]:
        flag, value = re.match(r"(\S+)( \S)?", entry).groups()
        words = " ".join(entry.split())
        notes = (r"env var: (\w+)", r"[\[ ]default: ([^];]*)", r"(required)\]")
        flags[flag] = (bool(value), *(re.findall(note, words) for note in notes))
    return flags


def assert_kept(old, new, place="report"):
    if isinstance(old, dict):
        for name, value in old.items():
            assert name in new, f"{place} has lost {name}"
            if name in MEASURES and not isinstance(value, dict):
                assert type(new[name]) is type(value), f"{place}.{name}"
            else:
                assert_kept(value, new[name], f"{place}.{name}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for number, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, f"{place}[{number}]")
    else:
        assert (type(new), new) == (type(old), old), place


@pytest.fixture
def in_both(versions, tmp_path):
    """Runs a scene with each version in a folder of its own, and compares what it returns."""

    def in_both(scene):
        seen = []
        for name, programs in versions.items():
            shell = Shell(tmp_path / name, programs)
            shell.folder.mkdir()
            for file, content in FILES.items():
                (shell.folder / file).write_bytes(content)
            try:
                seen.append(scene(shell))
            finally:
                shell.close()
        assert_kept(*seen)
        return seen[0]

    return in_both


def outcome(finished):
    assert finished.status in (0, 1), finished.err
    return {"status": finished.status, "report": finished.report}


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_every_flag(shell, versions, command):
    check_flags(shell, versions, command)


@pytest.mark.since("004f31d")
@pytest.mark.parametrize("command", ["watch", "undo"])
def test_every_flag_of_a_later_command(shell, versions, command):
    check_flags(shell, versions, ("setrelay", command))


def check_flags(shell, versions, command):
    old, new = (
        flags_of(shell.start(*command, "--help", programs=programs).finish())
        for programs in versions.values()
    )
    assert "--help" in old
    assert {flag: new.get(flag) for flag in old} == old
    assert not [flag for flag in new.keys() - old if new[flag][-1]], "a new flag is required"


@pytest.mark.parametrize(
    "arguments",
    [
        ("diff", "a.txt", "b.txt", *LINES),
        ("sync", "a.txt", "b.txt", *LINES, "--capacity", 9, "--group", "g"),
        ("sync", "a.txt", "b.txt", *LINES, "--output", "all.txt", "--normalize", "trim"),
        ("sync", "a.rows", "b.rows", "--format", "csv", "--key", "id"),
    ],
)
def test_the_report_on_local_sources(in_both, arguments):
    def scene(shell):
        seen = outcome(shell.run(*arguments, "--json"))
        written = {
            path.name: sorted(path.read_bytes().split()) for path in shell.folder.glob("[!.]*")
        }
        return seen | written

    assert in_both(scene)["report"][0]["difference"]


@pytest.mark.since("004f31d")
@pytest.mark.parametrize("policy", ["from:1", "majority", "changes"])
def test_the_reports_on_a_repair_and_its_undo(in_both, policy):
    def scene(shell):
        (shell.folder / "c.rows").write_bytes(FILES["a.rows"])
        run = ("a.rows", "b.rows", "c.rows", "--format=csv", "--key=id", f"--policy={policy}")
        run += ("--max-delete=9", "--json")
        seen = {command: outcome(shell.run(command, *run)) for command in ("diff", "sync")}
        if policy != "changes":
            seen["undo"] = outcome(shell.run("undo", "b.rows", "--json"))
        return seen | {"b": (shell.folder / "b.rows").read_bytes()}

    assert in_both(scene)["sync"]["report"][1]["added"] == 1


def test_the_report_on_a_quorum_and_what_operators_see_of_it(in_both):
    def scene(shell):
        relay, running = shell.relay(), []
        for name, patience in (("a", 60), ("b", 1)):
            terms = ("a,b,c", "--quorum", 2, "--timeout", patience)
            running.append(relay.party("sync", f"{name}.txt", name, *terms, *LINES, "--json"))
            relay.await_events("joined", len(running))
        seen = {"parties": [outcome(party.finish()) for party in running]}
        relay.await_events("ended")
        for path in ("/v1/groups", "/v1/rounds?group=g", "/healthz", "/readyz", "/metrics"):
            with urllib.request.urlopen(relay.admin_url + path) as response:
                text = response.read().decode()
            seen[path] = json.loads(text) if path.startswith("/v1") else text
        series = re.findall(r"^(setrelay_\S+) ", seen["/metrics"], re.MULTILINE)
        seen["log"] = [dict.fromkeys(relay.events(kind)[0]) for kind in ("joined", "resolved")]
        return seen | {"/metrics": dict.fromkeys(series)}

    assert in_both(scene)["parties"][0]["report"]["absent"] == ["c"]


def test_the_report_on_gossip_through_a_forwarder(in_both):
    group = ("--group", secrets.token_hex(8), "--parties", 2)

    def scene(shell):
        address = f"127.0.0.1:{free_port()}"
        shell.start("setrelay", "gossip", "--forward", "--listen", address, *group)
        common = ("--peer", f"http://{address}", *group, *LINES, "--json")
        nodes = [shell.start("setrelay", "gossip", f"{n}.txt", "--name", n, *common) for n in "ab"]
        return [outcome(node.finish()) for node in nodes]

    assert in_both(scene)[1]["report"]["added"] == 2


def test_the_report_on_a_sketch_file(in_both):
    def scene(shell):
        shell.run("sketch", "b.txt", "--capacity", 9, "--name", "b", "--output", "b.sketch")
        return outcome(
            shell.run("decode", "b.sketch", "a.txt", "--name", "a", *LINES[:2], "--json")
        )

    assert in_both(scene)["report"]["difference"] == 4


def test_every_python_name_and_argument(versions, tmp_path):
    old, new = (
        json.loads(subprocess.check_output([programs / "python", "-c", DESCRIBE], cwd=tmp_path))
        for programs in versions.values()
    )
    assert "party_client.Result.missing" in old
    for name, before in old.items():
        assert name in new
        assert [parameter for parameter in new[name] if parameter in before] == before, name
        added = [parameter for parameter in new[name] if parameter not in before]
        assert all(default is not None for _, _, default in added), name
        by_position = [parameter for parameter in before if "POSITIONAL" in parameter[1]]
        assert new[name][: len(by_position)] == by_position, name


def test_the_releases_examples(release, versions, tmp_path):
    examples = sorted((release / "source/examples").glob("*.py"))
    assert examples
    for example in examples:
        old, new = (
            subprocess.check_output([programs / "python", example], cwd=tmp_path)
            for programs in versions.values()
        )
        assert old
        assert new == old
