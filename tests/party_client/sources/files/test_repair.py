"""Removing and changing lines leaves everything else about a file as it was."""

import codecs
import gzip
import os
import stat

import pytest

import setrelay
from party_client.sources import undo_record
from setrelay import SetRelayError
from tests.support.processes import need
from tests.support.repairs import before_the_write, counts, repair, undo


@pytest.fixture
def pair(tmp_path):
    def pair(truth, own, suffix=".txt"):
        paths = tmp_path / f"truth{suffix}", tmp_path / f"own{suffix}"
        for path, data in zip(paths, (truth, own), strict=True):
            path.write_bytes(data)
        return paths

    return pair


def utf16(text):
    return codecs.BOM_UTF16_LE + text.encode("utf-16-le")


@pytest.mark.parametrize(
    ("own", "mended", "options"),
    [
        (b"b\r\n\r\nx\r\na\r\n", b"b\r\n\r\na\r\nc\r\n", {}),
        (b"x\nb\r\nx\ra\nx\nc\n", b"b\r\na\nc\n", {}),
        (b"a\nb\nx", b"a\nb\nc\n", {}),
        (b"x\na\nb", b"a\nb\nc\n", {}),
        (b"x\na\nb\nc", b"a\nb\nc", {}),
        (b"\xef\xbb\xbfx\na\nb\nc\n", b"\xef\xbb\xbfa\nb\nc\n", {}),
        (utf16("x\r\na\r\né\r\nb\r\n"), utf16("a\r\nb\r\nc\r\n"), {}),
        (b"# x\na\nx\n# end\nb\nc\n", b"# x\na\n# end\nb\nc\n", {"comments": "#"}),
        (b" A\nX\n x \nB\nc\n", b" A\nB\nc\n", {"normalize": "trim,casefold"}),
        (b"a\n\xe9\nb\nc\n", b"a\nb\nc\n", {"encoding": "latin-1"}),
        (b"a\n\xff\nb\nc\n", b"a\nb\nc\n", {"encoding": "binary"}),
    ],
)
def test_every_other_byte_stays(pair, own, mended, options):
    paths = pair(b"a\nb\nc\n", own)
    repair(paths, **options)
    assert paths[1].read_bytes() == mended
    undo(paths[1])
    assert paths[1].read_bytes() == own


@pytest.mark.parametrize(
    ("suffix", "truth", "own", "mended", "options"),
    [
        (
            ".csv",
            b'id,v\n1,"a\nb"\n2,new\n4,"d,d"\n',
            b'v;id\r\n"a\nb";1\r\n"o\nld";2\r\n"c\r\nc";3\r\n',
            b'v;id\r\n"a\nb";1\r\nnew;2\r\nd,d;4\r\n',
            {},
        ),
        (
            ".csv",
            b"id,v,seen\n1,new,monday\n",
            b"id,v,seen\n1,old,friday\n2,x,friday\n",
            b"id,v,seen\n1,new,friday\n",
            {"ignore_columns": "seen"},
        ),
        (
            ".csv",
            b"id,v\n1,new\n",
            b"ID,V,private\n1,old,mine\n2,x,mine\n",
            b"ID,V,private\n1,new,mine\n",
            {"columns": "id,v", "normalize": "names"},
        ),
        (
            ".jsonl",
            b'{"id":1,"v":1.50}\n{"id":2,"v":2}\n',
            b'{ "v":1.50, "id":1 }\n\n{"id":2,"v":[]}\n{"id":3}\n',
            b'{ "v":1.50, "id":1 }\n\n{"v":2, "id":2}\n',
            {},
        ),
    ],
)
def test_a_row_is_updated_where_it_stands(pair, suffix, truth, own, mended, options):
    paths = pair(truth, own, suffix)
    repair(paths, key="id", **options)
    assert paths[1].read_bytes() == mended
    with paths[1].open("ab") as file:
        file.write(b"\n")
    assert undo(paths[1]).left == 0
    (original := paths[1].with_stem("original")).write_bytes(own)
    assert repair(original, paths[1])[1].result.difference == 0


@pytest.mark.parametrize(
    ("own", "options"),
    [
        (b'id,n,note,v\r\n"1","5","a\rb\r\nc",%s\r\n', {}),
        (b'v;id;n;note\n%s;"1";5;"x;""y"""', {}),
        (b'id, n, v, note\n1,   "5", %s, =A1\n', {}),
        (b'id,n,note,v,\n\xef\xbb\xbf"1",\'-5%%,27" wide,%s, \n', {}),
        (b'id\tn\tv\tnote\n1\t"5\t%s\t"a" b\n', {"quote": "none"}),
        (b'id,n,note,v\n1,"5","\xe9",%s\n', {"encoding": "cp1252"}),
        (b'id,n,note,v\n1,"5","a\rb",%s\n', {"ignore_columns": "n,note"}),
    ],
)
def test_the_unchanged_cells_of_a_row_keep_their_bytes(pair, recwarn, own, options):
    paths = pair(own % b"7", own % b"6", ".csv")
    setrelay.sync(paths, key="id", policy="from:1", max_delete=1, **options)
    assert paths[1].read_bytes() == own % b"7"
    assert not [each for each in recwarn if "apostrophe" in str(each.message)]


def test_a_changed_cell_is_quoted_and_guarded_as_it_needs(pair):
    paths = pair(b'id,a,b\n1,"x,\ny",=A1\n', utf16('id,a,b\n"1",é,2\n'), ".csv")
    with pytest.warns(RuntimeWarning, match="1 cell with a leading apostrophe"):
        setrelay.sync(paths, key="id", policy="from:1", max_delete=1)
    assert paths[1].read_bytes().startswith(utf16('id,a,b\n"1","x,\ny",'))
    assert "'=A1" in paths[1].read_text("utf-16")


@pytest.mark.parametrize("rows", [b"id\n \n1\n   \n", b"  \nid, v\n   \n1, a\r\n \t"])
def test_a_csv_line_of_spaces_is_skipped(pair, rows):
    plain = b"\n".join(line for line in rows.splitlines() if line.strip())
    assert repair(pair(plain, rows, ".csv"))[1].result.difference == 0


@pytest.mark.slow
def test_lines_far_into_a_large_file(pair):
    lines = [b"%d,%s\r\n" % (number, b"x" * (number % 90)) for number in range(200_000)]
    kept = [line for number, line in enumerate(lines) if number % 9973 != 5]
    for suffix, head in ((".txt", b""), (".csv", b"id,v\r\n")):
        paths = pair(head + b"".join(kept), head + b"".join(lines), suffix)
        repair(paths)
        assert paths[1].read_bytes() == paths[0].read_bytes()


def test_a_gzipped_file(pair):
    paths = pair(gzip.compress(b"a\nc\n"), gzip.compress(b"x\n") + gzip.compress(b"a\n"), ".gz")
    repair(paths)
    assert gzip.decompress(paths[1].read_bytes()) == b"a\nc\n"
    undo(paths[1])
    assert gzip.decompress(paths[1].read_bytes()) == b"x\na\n"


def test_mode_owner_attributes_and_symbolic_link_stay(pair, tmp_path):
    truth, own = pair(b"a\n", b"a\nx\n")
    (link := tmp_path / "link").symlink_to(own)
    own.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(own, 1234, 5678)
    try:
        os.setxattr(own, "user.note", b"kept")
    except OSError:
        need(False, "use a file system with extended attributes")
    before = own.stat()
    repair(truth, link)
    after = own.stat()
    assert (link.is_symlink(), own.read_bytes()) == (True, b"a\n")
    assert (after.st_mode, after.st_uid, after.st_gid) == (before.st_mode, *before[4:6])
    assert os.getxattr(own, "user.note") == b"kept"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link", "own.txt", "truth.txt"]


@pytest.mark.parametrize("truth", [b"a\n", b"a\nmuch longer\n"])
def test_hard_links_stay_joined(pair, tmp_path, truth):
    paths = pair(truth, b"x\na\n")
    (twin := tmp_path / "twin").hardlink_to(paths[1])
    repair(paths)
    assert (twin.read_bytes(), twin.samefile(paths[1])) == (truth, True)
    undo(paths[1])
    assert twin.read_bytes() == b"x\na\n"


def test_it_waits_for_a_writer_and_then_refuses(pair):
    paths = pair(b"a\n", b"a\nx\n")
    with paths[1].open("ab"), pytest.raises(SetRelayError, match="open for writing"):
        repair(paths, timeout=1)
    assert paths[1].read_bytes() == b"a\nx\n"


def test_what_changed_during_the_round_is_left(pair, monkeypatch):
    paths = pair(b"id,v\n1,a\n2,b\n5,e\n", b"id,v\n1,x\n2,x\n3,x\n4,x\n", ".csv")
    edited = b"id,v\n0,new\n1,edited\n2,x\n3,edited\n4,x\n5,e\n"
    before_the_write(monkeypatch, lambda: paths[1].write_bytes(edited))
    report = repair(paths, key="id")[1]
    assert paths[1].read_bytes() == b"id,v\n0,new\n1,edited\n2,b\n3,edited\n5,e\n"
    assert (counts(report), report.is_settled) == ((0, 1, 1, 2), False)


def test_undo_goes_back_a_run_at_a_time_and_leaves_later_edits(pair):
    truth, own = pair(b"id,v\n1,b\n2,b\n", b"id,v\n1,a\n2,a\n3,a\n3,a\n4,a\n", ".csv")
    repair(truth, own, key="id")
    truth.write_bytes(b"id,v\n1,c\n2,b\n")
    repair(truth, own, key="id")
    undo(own)
    assert own.read_bytes() == b"id,v\n1,b\n2,b\n"
    own.write_bytes(b"id,v\n1,b\n2,mine\n4,mine\n")
    assert counts(undo(own)) == (2, 0, 1, 2)
    assert own.read_bytes() == b"id,v\n1,a\n2,mine\n4,mine\n3,a\n3,a\n"
    with pytest.raises(SetRelayError, match="no run to undo"):
        undo(own)


def test_records_are_private_and_bounded(pair, state_folder, monkeypatch):
    monkeypatch.setattr(undo_record, "MAX_RUNS", 3)

    def records():
        repair(pair(b"a\n", b"a\nx\n"))
        return sorted(state_folder.glob("*.undo/*"))

    kept = [records() for _ in range(5)][-1]
    assert [stat.S_IMODE(path.stat().st_mode) for path in kept] == [0o600] * 3
    assert stat.S_IMODE(kept[0].parent.stat().st_mode) == 0o700
    for path in kept:
        os.utime(path, (0, 0))
    assert len(records()) == 1


def test_a_damaged_record_changes_nothing(pair, state_folder):
    repair(paths := pair(b"a\n", b"a\nx\n"))
    [record] = state_folder.glob("*.undo/*")
    record.write_bytes(record.read_bytes().replace(b"x", b"y"))
    with pytest.raises(SetRelayError, match="is damaged"):
        undo(paths[1])
    assert paths[1].read_bytes() == b"a\n"


def test_nothing_is_removed_that_cannot_be_recorded(pair):
    paths = pair(b"a\n", b"a\nx\n")
    with pytest.raises(SetRelayError, match="cannot keep a record"):
        repair(paths, state=paths[0] / "folder")
    assert paths[1].read_bytes() == b"a\nx\n"


@pytest.mark.parametrize(("key", "cause"), [(None, "nothing tells"), ("id", "is 2 rows")])
def test_some_columns_must_tell_rows_apart(pair, key, cause):
    paths = pair(b"id,v\n1,a\n", own := b"id,v\n1,a\n2,b\n2,c\n", ".csv")
    with pytest.raises(SetRelayError, match=cause):
        repair(paths, columns="id", key=key)
    assert paths[1].read_bytes() == own


def test_a_source_of_truth_that_is_being_saved_is_awaited(pair):
    truth, own = pair(b"", b"a\nb\n")
    with truth.open("wb", buffering=0) as file, pytest.raises(SetRelayError, match="saving"):
        file.write(b"a\n")
        repair(truth, own, timeout=1)
    assert own.read_bytes() == b"a\nb\n"
