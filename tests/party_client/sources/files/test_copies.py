"""A file holds a given number of copies of an item, and says what it changed."""

import contextlib
import gzip
import os

import pytest

from party_client.index.local import LocalIndex
from party_client.options import SourceOptions
from party_client.sources.edits import Edits
from party_client.sources.registry import open_source
from party_client.sources.rows.normalize import Normalizer
from setrelay import SetRelayError
from tests.support.sources import Fixed


def opened(path, **options):
    return open_source(str(path), SourceOptions(**options), lambda text: None, 0.2)


def mend(path, counts=(), successors=(), added=(), form=None, **options):
    """What `repair` returns, and the runs that it records."""
    runs, source = [], opened(path, **options)
    list(source.read())

    def keep(run):
        runs.append(run)
        return contextlib.nullcontext()

    hashes = LocalIndex([], bytes(16), form).hashes
    edits = Edits(dict(successors), hashes, {}, keep, counts=dict(counts))
    return source.repair(Fixed(list(added)), edits), runs


def changes(runs):
    return [(change.old, change.new, change.others) for run in runs for change in run.changes]


def test_the_last_surplus_copies_go_and_more_are_appended(tmp_path):
    (path := tmp_path / "a").write_text("a\nb\na\nc\na\nd\nd\n")
    met, runs = mend(path, {b"a": 1, b"b": 3, b"d": 2, b"absent": 2})
    assert (path.read_text(), met) == ("a\nb\nc\nd\nd\nb\nb\n", {b"a": 2, b"b": 2})
    assert changes(runs) == [(b"a", None, 1)] * 2 + [(None, b"b", 1)] * 2
    assert mend(path, {b"a": 1}) == ({}, [])


def test_copies_are_counted_after_the_other_changes(tmp_path):
    (path := tmp_path / "a").write_text("x\nx\nx\ny\n")
    met, runs = mend(path, {b"y": 2, b"z": 2}, {b"x": b"y"}, [b"z"])
    assert (path.read_text(), met) == ("y\ny\nz\nz\n", {b"x": 3, b"y": 2, b"z": 1})
    assert changes(runs) == [(b"x", b"y", 1), *[(b"x", None, 0)] * 2, *[(None, b"z", 0)] * 2]


def test_other_copies_are_counted_whole(tmp_path):
    (path := tmp_path / "a").write_text("a\nA\nA\n")
    _, runs = mend(path, {b"a": 2}, form=Normalizer(["casefold"], False))
    assert (path.read_text(), changes(runs)) == ("a\nA\n", [(b"A", None, 1)])


def test_rows_that_differ_outside_the_columns_are_not_dropped_as_copies(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,v\n1,a\n1,b\n")
    with pytest.raises(SetRelayError, match="is 2 rows"):
        mend(path, {b'{"id":"1"}': 1}, columns="id")
    mend(path, {b'{"id":"1"}': 3}, columns="id")
    assert path.read_text() == "id,v\n1,a\n1,b\n1,b\n"


@pytest.mark.parametrize("counts", [{}, {b"a": 2}])
def test_a_repair_that_only_adds_appends_beside_an_appender(tmp_path, counts):
    (path := tmp_path / "a").write_text("a\n")
    with path.open("a") as other:
        _, runs = mend(path, counts, added=[b"b"])
        other.write("theirs\n")
    assert path.read_text() == "a\nb\n" + "a\n" * len(counts) + "theirs\n"
    assert changes(runs) == [(None, b"b", 0)] + [(None, b"a", 1)] * len(counts)


@pytest.mark.parametrize(
    "before", [b"", b"a\r\nb", "a\né".encode("utf-16"), gzip.compress(b"a", mtime=0)]
)
def test_an_append_is_restored_byte_for_byte(tmp_path, before):
    (path := tmp_path / "a").write_bytes(before)
    _, [run] = mend(path, added=["ü".encode()])
    assert opened(path).restore(run)
    plain = gzip.decompress if before.startswith(b"\x1f") else bytes
    assert plain(path.read_bytes()) == plain(before)


def test_a_file_has_one_fingerprint_under_all_its_names(tmp_path):
    first, twin, link, copy, pipe = (tmp_path / f"{name}.csv" for name in "abcde")
    first.touch()
    copy.touch()
    twin.hardlink_to(first)
    link.symlink_to(first)
    os.mkfifo(pipe)
    [(own, name)] = opened(first).fingerprints().items()
    assert name == str(first)
    assert [*opened(twin).fingerprints(), *opened(link, columns="a").fingerprints()] == [own] * 2
    assert own not in opened(copy).fingerprints()
    assert opened(pipe).fingerprints() == opened(tmp_path / "absent").fingerprints() == {}
