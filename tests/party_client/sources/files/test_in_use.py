"""Other programs at work on a file while its party waits for the others."""

import errno
import fcntl
import gzip
import os
import stat
import subprocess
import threading
from pathlib import Path

import pytest

from party_client.sources.files.lines import Lines
from party_client.sources.files.text import TextFile
from setrelay.errors import InputError
from tests.support.marks import slow
from tests.support.processes import eventually, free_port, is_listening
from tests.support.sources import add, items_of


class Pair:
    """Party a, whose file is in use, and b, which comes late."""

    def __init__(self, shell, way):
        self.shell, self.relay = shell, shell.relay() if way == "relay" else None
        self.port = free_port()

    def start(self, ours, theirs, *flags, suffix="txt"):
        self.path, self.theirs = (self.shell.folder / f"{name}.{suffix}" for name in "ab")
        self.flags = ("--json", *flags)
        if ours is not None:
            self.path.write_bytes(ours)
        self.theirs.write_bytes(theirs)
        if self.relay:
            self.a = self.relay.party("sync", self.path, "a", 2, *self.flags)
            self.relay.await_events("joined")
        else:
            self.a = self._node("a", self.path, "--listen", f"127.0.0.1:{self.port}")
            eventually(lambda: is_listening(self.port))
        return self.path

    def finish(self):
        if self.relay:
            b = self.relay.party("sync", self.theirs, "b", 2, *self.flags)
        else:
            b = self._node("b", self.theirs, "--peer", f"http://127.0.0.1:{self.port}")
        finished = self.a.finish()
        assert b.finish().status in (0, 1)
        return finished

    def _node(self, name, path, *link):
        terms = ("--group", "g", "--name", name, "--parties", 2)
        return self.shell.start("setrelay", "gossip", path, *terms, *link, *self.flags)


@pytest.fixture(params=["relay", "gossip"])
def pair(request, shell):
    return Pair(shell, request.param)


waits_for_the_timeout = pytest.mark.parametrize("pair", ["relay", slow("gossip")], indirect=True)


def save_by_rename(path, content):
    path.with_name("draft").write_bytes(content)
    path.with_name("draft").replace(path)


def test_half_a_line_is_neither_sent_nor_cut(pair):
    with (pair.shell.folder / "a.txt").open("ab", buffering=0) as writer:
        writer.write(b"one\nevil.exa")
        path = pair.start(None, b"one\ntwo\n")
        threading.Timer(1, writer.write, [b"mple\n"]).start()
        assert pair.finish().report["added"] == 1
    assert path.read_bytes() == b"one\nevil.example\ntwo\n"
    assert pair.theirs.read_bytes() == b"one\ntwo\n"


@waits_for_the_timeout
def test_a_line_that_is_never_ended_stops_the_write(pair):
    with (pair.shell.folder / "a.txt").open("ab", buffering=0) as writer:
        writer.write(b"one\nevil.exa")
        path = pair.start(None, b"one\ntwo\n", "--timeout", 3)
        pair.finish().assert_error("its last line has no end yet")
    assert path.read_bytes() == b"one\nevil.exa"


def test_a_closed_file_with_no_last_line_end(pair):
    path = pair.start(b"one\nlast", b"one\ntwo\n")
    assert pair.finish().status == 0
    assert (path.read_bytes(), pair.theirs.read_bytes()) == (
        b"one\nlast\ntwo\n",
        b"one\ntwo\nlast\n",
    )


@pytest.mark.parametrize("save", [save_by_rename, Path.write_bytes])
def test_columns_that_change_places(pair, save):
    path = pair.start(b"id,name\n1,ann\n", b"id,name\n1,ann\n2,bo\n", suffix="csv")
    save(path, b"name,id\nann,1\n")
    assert pair.finish().status == 0
    assert path.read_bytes() == b"name,id\nann,1\nbo,2\n"


def test_other_columns(pair):
    path = pair.start(b"id,name\n1,ann\n", b"id,name\n1,ann\n2,bo\n", suffix="csv")
    path.write_bytes(b"id,city\n1,Oslo\n")
    pair.finish().assert_error("columns of", "changed during the round")
    assert path.read_bytes() == b"id,city\n1,Oslo\n"


def test_another_encoding(pair):
    path = pair.start(b"one\n", b"one\ntwo\n")
    path.write_text("one\r\n", "utf-16")
    assert pair.finish().status == 0
    assert path.read_bytes() == "one\r\ntwo\r\n".encode("utf-16")


@waits_for_the_timeout
def test_rotated_away(pair):
    path = pair.start(b"one\n", b"one\ntwo\n", "--timeout", 3)
    old = path.rename(path.with_suffix(".1"))
    pair.finish().assert_error("moved or removed during the round")
    assert old.read_bytes() == b"one\n" and not path.exists()


def test_rotated_and_begun_again_with_no_header(pair):
    path = pair.start(b"id,name\n1,ann\n", b"id,name\n2,bo\n", suffix="csv")
    save_by_rename(path, b"")
    assert pair.finish().status == 2
    assert path.read_bytes() == b""


@pytest.mark.parametrize("late", [b"two\n", b" TWO\n"])
def test_a_line_that_is_added_by_hand_meanwhile(pair, late):
    path = pair.start(b"one\n", b"one\ntwo\nthree\n", "--normalize", "trim,casefold")
    with path.open("ab") as file:
        file.write(late)
    assert pair.finish().report["added"] == 1
    assert path.read_bytes() == b"one\n" + late + b"three\n"


def test_a_rival_row_that_is_added_meanwhile(pair):
    path = pair.start(b"id,v\n1,x\n", b"id,v\n1,x\n2,theirs\n3,y\n", "--key", "id", suffix="csv")
    with path.open("ab") as file:
        file.write(b"2,mine\n")
    finished = pair.finish()
    assert (finished.status, len(finished.report["conflicts"])) == (1, 1)
    assert path.read_bytes() == b"id,v\n1,x\n2,mine\n3,y\n"


@waits_for_the_timeout
def test_a_writer_with_a_position_of_its_own(pair):
    path = pair.start(b"one\n", b"one\ntwo\n", "--timeout", 3)
    with path.open("r+b"):
        pair.finish().assert_error("could corrupt added lines")
    assert path.read_bytes() == b"one\n"


@waits_for_the_timeout
def test_a_lock_is_named_in_time(pair):
    path = pair.start(b"one\n", b"one\ntwo\n", "--timeout", 3)
    with path.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        pair.finish().assert_error("locked by another program, with flock")


def test_the_second_of_two_runs_waits_and_says_so(shell):
    pair = Pair(shell, "relay")
    path = pair.start(b"one\n", b"one\ntwo\n")
    second = pair.relay.party("sync", path, "a", 2, "--json")
    eventually(lambda: "another run of setrelay is using" in second.err.read_text())
    assert pair.finish().report["added"] == 1
    pair.a = second
    assert pair.finish().report["added"] == 0
    assert path.read_bytes() == b"one\ntwo\n"


def test_runs_in_two_groups_do_not_wait_for_each_other_for_ever(shell, relay):
    for name in "ab":
        (shell.folder / name).write_text(f"{name}\n")
    runs = []
    for name, group in ("ag", "bh", "ah", "bg"):
        runs.append(relay.party("sync", name, name, 2, "--timeout", 10, group=group))
        relay.await_events("joined", min(len(runs), 2))
    assert [run.finish().status for run in runs] == [0] * 4
    assert [(shell.folder / name).read_text() for name in "ab"] == ["a\nb\n", "b\na\n"]


def opened(path):
    source = Lines(TextFile(str(path), None), pytest.fail)
    return source, items_of(source)


def test_a_read_only_folder_and_no_home(tmp_path, monkeypatch):
    (path := tmp_path / "list").write_bytes(b"a\n")
    monkeypatch.setenv("XDG_STATE_HOME", str(path / "impossible"))
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match=f"the folder {tmp_path} is read-only"):
        add(opened(path)[0], [b"b"])
    assert path.read_bytes() == b"a\n"


@pytest.mark.skipif(os.geteuid(), reason="only root can give a file away")
def test_an_output_keeps_its_owner_and_mode(tmp_path):
    (path := tmp_path / "list").write_bytes(b"a\n")
    (output := tmp_path / "out").touch(0o640)
    os.chown(output, 1234, 5678)
    opened(path)[0].export([b"b"], output)
    status = output.stat()
    assert (status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == (1234, 5678, 0o640)


def test_a_file_system_that_cannot_flush_a_directory(tmp_path, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "no")

    monkeypatch.setattr(os, "fsync", fsync)
    (path := tmp_path / "list").write_bytes(b"a\n")
    opened(path)[0].export([b"c"], tmp_path / "out")
    add(opened(path)[0], [b"b"])
    assert (path.read_bytes(), (tmp_path / "out").read_bytes()) == (b"a\nb\n", b"a\nc\n")


def test_gzip_padded_with_zeros(tmp_path):
    (path := tmp_path / "list.gz").write_bytes(gzip.compress(b"a\n") + bytes(500))
    add(opened(path)[0], [b"b"])
    assert subprocess.run(["gzip", "-dc", path], capture_output=True).stdout == b"a\nb\n"


def test_a_writer_that_gets_in_at_the_last_moment(tmp_path, monkeypatch):
    (path := tmp_path / "list").write_bytes(b"a\n")
    source, write = opened(path)[0], os.write
    with path.open("ab", buffering=0) as other:

        def just_too_late(descriptor, data):
            other.write(b"whole\nha")
            return write(descriptor, data)

        with monkeypatch.context() as patch:
            patch.setattr(os, "write", just_too_late)
            add(source, [b"b"])
        other.write(b"lf\n")
    assert path.read_bytes() == b"a\nb\nwhole\nhalf\n"
