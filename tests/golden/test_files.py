"""What a party leaves on disk."""

import shutil

from party_client.sources.files.append import intact_length, recover
from setrelay.algebra.sketch import Sketch
from tests.golden.files import GOLDEN


def test_a_sketch_is_read_and_written_as_before():
    data, sketch = (GOLDEN / "sketch/sketch.bin").read_bytes(), Sketch.of([0, 1, 2**54 - 1], 2)
    assert Sketch.from_bytes(data).difference(Sketch.of([0, 1, 7], 2)) == ({2**54 - 1}, {7})
    assert sketch.to_bytes() == data


def test_a_torn_append_is_finished(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    path = shutil.copytree(GOLDEN / "torn_append", tmp_path / "copy") / "list.txt"
    assert path.read_bytes() == b"old\nfirst\nsec"
    assert intact_length(path) == len(b"old\n")
    recover(path)
    assert path.read_bytes() == b"old\nfirst\nsecond\nthird\n"
    assert list(path.parent.iterdir()) == [path]
