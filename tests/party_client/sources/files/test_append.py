"""An append that is cut short at any byte."""

import gzip
import os

import pytest

from party_client.sources.files.lines import Lines
from party_client.sources.files.text import TextFile
from setrelay.errors import SetRelayError
from tests.support.sources import add, items_of, reserve

NEW = [b"first" * 9, b"second" * 9, b"third"]
PAYLOAD = b"\n" + b"".join(item + b"\n" for item in NEW)


class Crash(BaseException):
    pass


def read(path, recover):
    source = Lines(TextFile(str(path), None), pytest.fail)
    if recover:
        reserve(source)
    return source, items_of(source)


def cut_short(path, monkeypatch, written, how=Crash):
    source, _ = read(path, recover=True)
    write, calls = os.write, iter([True, False])

    def partial(descriptor, data):
        if next(calls):
            return write(descriptor, data[:written])
        raise how

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", partial)
        add(source, NEW)


@pytest.mark.parametrize(("pack", "length"), [(bytes, len(PAYLOAD)), (gzip.compress, 35)])
def test_no_torn_line_is_ever_read(tmp_path, monkeypatch, pack, length):
    path = tmp_path / "list"
    for written in range(length):
        path.write_bytes(pack(b"old"))
        with pytest.raises(Crash):
            cut_short(path, monkeypatch, written)
        torn = path.read_bytes()
        assert read(path, recover=False)[1] == [b"old"]
        assert path.read_bytes() == torn
        assert read(path, recover=True)[1] == [b"old", *(NEW if written else [])]
        assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("written", "torn"), [(0, False), (47, False), (10, True), (80, True)])
def test_another_writer_after_the_crash(tmp_path, monkeypatch, written, torn):
    (path := tmp_path / "list").write_bytes(b"old")
    with pytest.raises(Crash):
        cut_short(path, monkeypatch, written)
    with path.open("ab") as other:
        other.write(b"\nOTHER\n" if not written else b"OTHER\n")
    content = path.read_bytes()
    if torn:
        with pytest.raises(SetRelayError, match=f"torn line at byte {3 + written}"):
            read(path, recover=True)
    else:
        assert read(path, recover=True)[1] == [b"old", *NEW[: bool(written)], b"OTHER"]
    assert path.read_bytes() == content


def test_a_full_disk_leaves_the_file_as_it_was(tmp_path, monkeypatch):
    (path := tmp_path / "list").write_bytes(b"old")
    with pytest.raises(SetRelayError, match="no space left"):
        cut_short(path, monkeypatch, 20, OSError(28, "full"))
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_the_record_goes_elsewhere_if_the_directory_is_read_only(tmp_path, monkeypatch):
    (path := tmp_path / "list").write_bytes(b"old")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(Crash):
        cut_short(path, monkeypatch, 9)
    assert len(list(tmp_path.glob("state/setrelay/*"))) == 1
    assert read(path, recover=True)[1] == [b"old", *NEW]
