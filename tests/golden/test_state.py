"""What repairs, changes and watchers leave behind."""

import shutil

import msgpack

from party_client.changes.state_file import StateFile
from party_client.changes.tombstones import as_items
from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.run.undo.origins import Origin
from party_client.sources.files.append import recover
from party_client.sources.state import state_file
from relay_server.state.events import from_entry
from relay_server.state.group import Group
from setrelay.algebra.keys import first_salt
from tests.golden.files import GOLDEN, load
from tests.support.network import Network
from tests.support.offers import check_extended
from tests.support.repairs import undo
from tests.support.truth import numbered


def test_an_undo_record_brings_the_rows_back(tmp_path):
    path = shutil.copytree(GOLDEN.parent / "repairs", tmp_path / "copy") / "repaired.csv"
    (records := state_file(path.resolve(), "undo")).mkdir(parents=True)
    shutil.copy(path.with_name("undo.run"), records / f"{1:020}.run")
    undo(path)
    assert path.read_text() == "id,v\n1,a\n2,old\n3,c\n"


def test_an_undo_record_of_copies_leaves_the_others(tmp_path):
    path = shutil.copytree(GOLDEN.parent / "undo_copies", tmp_path / "copy") / "repaired.txt"
    (records := state_file(path.resolve(), "undo")).mkdir(parents=True)
    shutil.copy(path.with_name("undo.run"), records / f"{1:020}.run")
    path.write_text("a\nb\na\nmine\n")
    undo(path)
    assert path.read_text() == "a\nb\nmine\nb\nb\n"


def test_the_origin_of_an_undo_record():
    origin = Origin.load(GOLDEN.parent / "undo_copies/origin")
    assert origin == Origin("postgresql db:5432/shop {public}", {"7 16384": "t"}, ["t"])


def test_a_torn_rewrite_is_finished(tmp_path):
    recover(path := shutil.copytree(GOLDEN.parent / "repairs", tmp_path / "copy") / "torn.txt")
    assert path.read_bytes() == b"a\nc\n"


def test_a_memory_knows_its_items_and_its_mark():
    shutil.copytree(GOLDEN.parent / "changes", (file := StateFile("owner", None)).folder)
    memory = file.load({"--format": "lines"})
    index = LocalIndex(batches_of(numbered("line", 19) | {b"new"}), first_salt("g"))
    deleted = index.hashes(*batches_of([b"line-19"])).astype("<u8").tobytes()
    assert memory.seen.since(index) == (set(), set())
    assert as_items(memory.counters) == [b"!%s\n2" % deleted.hex().encode()]


def test_a_round_with_notes_and_a_feature_is_replayed_from_its_log():
    case, network = load("../features/log.msgpack"), Network(seed=1)
    assert [from_entry(entry).type for entry in case["log"] if entry[0] != 1] == ["reopened"]
    network.log, network.now = case["log"], 1_700_000_001.0
    network.restart()
    for name, more in case["parties"].items():
        network.join(name, case["sets"][name], 3, secret="open sesame", now=network.now, **more)
    network.settle()
    check_extended(network.clients, {"copies"}, {"copies"})
    for client in network.clients:
        assert client.result.replayed
        assert client.result._outcome.notes == {"a": b"a", "b": b"b", "c": b"c"}


def test_a_log_of_watchers():
    entries, group = (
        msgpack.unpackb((GOLDEN.parent / "watchers/log.msgpack").read_bytes()),
        Group("g"),
    )
    events = list(map(from_entry, entries))
    assert {each.type for each in events} == {"watching", "told", "called", "unwatched", "counted"}
    for event in events:
        group.apply(event)
    assert (sorted(group.watchers.known), group.watchers.links) == (["a", "b"], {})
    assert group.keep_from == len(events)
