"""Sources whose items wait in a temporary file."""

import os
import random

import pytest

from party_client.index import spool
from party_client.meeting.choice import choose_meeting
from party_client.observer import Observer
from party_client.options import RoundOptions, SourceOptions
from party_client.run.rounds import run
from party_client.run.task import Task
from party_client.sources.files import text
from party_client.sources.registry import open_source
from setrelay.algebra.items import Items
from tests.support.inputs import X, Y
from tests.support.sources import items_of, items_without_c


@pytest.fixture(autouse=True)
def nothing_in_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(spool, "BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(text, "_BLOCK_BYTES", 2000)


@pytest.mark.parametrize("own", [[b"own"], [X], []], ids=["some", "collision", "empty"])
def test_a_round_with_repeats(tmp_path, own):
    items = [b"%x" % number for number in random.Random(0).sample(range(1 << 40), 2000)] + [Y]
    (a := tmp_path / "a").write_bytes(b"\n".join([*items, *items[::7], b""]))
    (b := tmp_path / "b").write_bytes(b"".join(item + b"\n" for item in own))
    options = RoundOptions(group="collide")
    task = Task([str(a), str(b)], options=options, write=True)
    first, _ = run(task, choose_meeting(2, None, options), Observer())
    assert first.result.duplicates == len(items[::7])
    assert b.read_bytes().splitlines() == own + items


def test_with_no_room_the_items_stay_in_memory(monkeypatch):
    def full(*_):
        raise OSError(28, "full")

    items = Items.of([b"a"])
    assert spool.Spool().keep(items) is not items
    monkeypatch.setattr(os, "pwritev", full)
    assert spool.Spool().keep(items) is items


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("header", ["id,name,note", ",name,note", "id,name,note,"])
def test_csv_in_c_and_in_python(tmp_path, newline, header):
    chance = random.Random(header)
    cells = ["", "x", "é", '"a,b"', '"two\nlines"', '"q""q"', "'=1", " ", '27" in', "name"]
    lines = ["Title", "", header, "1,a,b" + "," * header.endswith(",")]
    for number in range(1500):
        row = [chance.choice([str(number), ""]), *chance.choices(cells, k=2)]
        lines.append(",".join(row) + "," * header.endswith(","))
        lines += chance.choice([[], [], [], [""], ['#1,"open,x']])
    (path := tmp_path / "t.csv").write_text("\n".join(lines), newline=newline)
    source = open_source(str(path), SourceOptions(comments="#", header="yes"), print)
    assert items_of(source) == items_without_c(source)
    assert len(items_of(source)) > 1400
