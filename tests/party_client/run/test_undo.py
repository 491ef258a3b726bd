"""Undo takes back one whole run and nothing else, judged by the bytes of a file."""

import itertools
import random
import time
from collections import Counter

import pytest

from party_client.run.undo.target import Target
from party_client.sources import undo_record
from party_client.sources.base import Withheld
from party_client.sources.files import append, swap
from party_client.sources.files.base import FileSource
from setrelay import SetRelayError
from tests.support.marks import slow
from tests.support.repairs import counts, repair, undo


class Copy:
    """A file that is repaired to hold one text after another."""

    def __init__(self, path, text):
        self.path, self._truth = path, path.with_stem("truth")
        path.write_text(text)

    def become(self, text, **options):
        self._truth.write_text(text)
        repair(self._truth, self.path, **options)

    def append(self, text):
        with self.path.open("a") as file:
            file.write(text)

    @property
    def text(self):
        return self.path.read_text()


@pytest.fixture
def copy(tmp_path):
    return lambda text, suffix=".txt": Copy(tmp_path / f"own{suffix}", text)


def fail(error):
    def failing(*arguments):
        raise error

    return failing


def test_a_run_that_only_added_is_undone_and_one_of_union_is_passed_over(copy):
    own = copy("id,v\n1,wrong", ".csv")
    own.become("id,v\n1,a\n", key="id")
    own.become("id,v\n1,a\n2,b\n", key="id")
    assert (counts(undo(own.path)), own.text) == ((0, 1, 0, 0), "id,v\n1,a")
    own.become("id,v\n1,a\n3,c\n", key="id", policy="union")
    assert (counts(undo(own.path)), own.text) == ((0, 0, 1, 0), "id,v\n1,wrong\n3,c\n")


@pytest.mark.parametrize(
    ("before", "truth", "now", "undone", "left"),
    [
        ("a", "ab", "abb", "ab", 0),
        ("ab", "abbb", "abbbb", "abb", 0),
        ("ab", "abbb", "abb", "ab", 1),
        ("ab", "abbb", "ba", "ba", 2),
        ("abbb", "ab", "ba", "babb", 0),
        ("abbb", "ab", "abb", "abbb", 0),
        ("abbb", "ab", "a", "abb", 0),
    ],
)
def test_only_the_copies_of_the_run_go_or_come(copy, before, truth, now, undone, left):
    own = copy("\n".join([*before, ""]))
    own.become("\n".join([*truth, ""]), duplicates="count")
    own.path.write_text("\n".join([*now, ""]))
    assert (undo(own.path).left, "".join(own.text.split())) == (left, undone)


def test_an_update_is_not_undone_in_a_copy_that_came_since(copy):
    own = copy("id,v\n1,old\n", ".csv")
    own.become("id,v\n1,new\n", key="id")
    own.append("1,new\n")
    assert (counts(undo(own.path)), own.text) == ((0, 0, 1, 0), "id,v\n1,new\n1,old\n")


def test_a_copy_that_comes_during_the_undo_stays(copy, monkeypatch):
    own, plain, due = copy("a\n"), Target.count, ["b\n"]
    own.become("a\nb\n")
    own.append("c\n")

    def count(*arguments):
        held = plain(*arguments)
        own.append(due.pop() if due else "")
        return held

    monkeypatch.setattr(Target, "count", count)
    assert (counts(undo(own.path)), own.text) == ((0, 1, 0, 0), "a\nb\nc\n")


@pytest.mark.parametrize("seeds", [range(3), slow(range(3, 40))])
def test_any_runs_are_undone_as_the_dry_run_says(copy, seeds):
    def rows(chance):
        return "id,v\n" + "".join(
            f"{number},{chance.choice('ab')}\n" * chance.choice([0, 1, 1, 2, 3]) for number in "123"
        )

    for chance in map(random.Random, seeds):
        own, start = copy(first := rows(chance) + "9,z\n", ".csv"), time.time()
        options = {"key": chance.choice(["id", None]), "duplicates": chance.choice(["count", None])}
        for _ in range(3):
            own.become(rows(chance), **options)
        own.append("8,mine\n")
        planned = undo(own.path, since=start, is_dry=True)
        done = undo(own.path, since=start)
        assert [(each.steps, 0) for each in planned] == [(each.steps, each.left) for each in done]
        assert Counter(own.text.split()) == Counter([*first.split(), "8,mine"])


def test_only_removed_leaves_the_rest_to_be_undone(copy):
    own = copy("id,v\n1,old\n2,gone\n", ".csv")
    own.become("id,v\n1,new\n3,c\n", key="id")
    own.become("id,v\n1,new\n3,c\n4,d\n", key="id")
    assert counts(undo(own.path, only_removed=True)) == (1, 0, 0, 0)
    assert own.text == "id,v\n1,new\n3,c\n4,d\n2,gone\n"
    with pytest.raises(SetRelayError, match="no such run"):
        undo(own.path, only_removed=True)
    assert list(map(counts, undo(own.path, since=0))) == [(0, 1, 0, 0), (0, 1, 1, 0)]
    assert own.text == "id,v\n1,old\n2,gone\n"


@pytest.mark.parametrize("truth", ["a\nb\n", "b\n"])
def test_a_write_that_failed_leaves_no_record(copy, monkeypatch, truth):
    own = copy("a\nx\n")
    own.become("a\n")
    with monkeypatch.context() as patch, pytest.raises(SetRelayError, match="no space"):
        patch.setattr(swap, "swap", fail(OSError(28, "")))
        patch.setattr(append, "append", fail(OSError(28, "")))
        own.become(truth)
    own.append("b\n")
    undo(own.path)
    assert own.text == "a\nb\nx\n"


def cut_short(own, text, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(swap, "swap", fail(ZeroDivisionError))
        own.become(text)


def test_a_run_that_was_cut_short_is_judged_by_the_source(copy, monkeypatch):
    own, warnings = copy("a\nx\n"), []
    own.become("a\n")
    cut_short(own, "b\n", monkeypatch)
    undo(own.path, warn=warnings.append)
    assert (own.text, len(warnings)) == ("a\nx\n", 1)
    cut_short(own, "b\nx\n", monkeypatch)
    own.append("b\n")
    with pytest.raises(SetRelayError, match="not known whether"):
        undo(own.path)
    own.path.write_text("x\nb\nmine\n")
    undo(own.path)
    assert own.text == "x\nmine\na\n"


def test_a_withheld_undo_keeps_the_record(copy, monkeypatch):
    own, warnings = copy("x\n"), []
    own.become("a\n")
    own.become("b\n")
    own.append("mine\n")
    with monkeypatch.context() as patch:
        patch.setattr(FileSource, "repair", fail(Withheld("the trigger audit wrote", "Stop it.")))
        [withheld] = undo(own.path, since=0, warn=warnings.append)
    assert (counts(withheld), "trigger audit" in warnings[0]) == ((0, 0, 0, 2), True)
    assert (len(undo(own.path, since=0)), own.text) == (2, "mine\nx\n")


def test_a_record_has_the_first_version_unless_it_counts_copies(copy, state_folder):
    own = copy("a\nx\nx\n")
    own.become("a\n")
    own.become("a\na\n", duplicates="count")
    plain, counting = (path.read_bytes() for path in sorted(state_folder.glob("*.undo/*")))
    assert (plain[:5], counting[:5]) == (b"SRUN\x01", b"SRUN\x02")
    assert b"\x94\xc0\xc4\x01x\xc0\xc0" in plain  # A change has four fields.


@pytest.mark.parametrize("link", ["hardlink_to", "symlink_to"])
def test_a_link_finds_the_records_and_a_copy_does_not(copy, tmp_path, link):
    own, twin, other = copy("id\n1\n", ".csv"), tmp_path / "twin", tmp_path / "other.csv"
    getattr(twin, link)(own.path)
    own.become("id\n2\n")
    own.append("3\n")
    other.write_text(own.text)
    with pytest.raises(SetRelayError, match="no run to undo"):
        undo(other)
    undo(twin)
    assert own.text == twin.read_text() == "id\n3\n1\n"


def test_a_name_that_is_no_longer_a_link_does_not_find_them(copy, tmp_path):
    own, twin = copy("x\n"), tmp_path / "twin"
    twin.hardlink_to(own.path)
    own.become("a\n")
    own.path.unlink()
    own.path.write_text("a\n")
    with pytest.raises(SetRelayError, match="no run to undo"):
        undo(twin)


def test_notes_of_origin_go_with_their_records(copy, state_folder, monkeypatch):
    monkeypatch.setattr(undo_record, "MAX_RUNS", 1)
    own = copy("x\n")
    for text in itertools.islice(itertools.cycle(["a\n", "b\n"]), 4):
        own.become(text)
    assert len(list(state_folder.glob("*.origins/*"))) == 2


def test_after_a_change_of_columns(copy):
    own = copy("id,v\n1,old\n2,gone\n", ".csv")
    own.become("id,v\n1,new\n", key="id")
    own.become("id,v\n1,new\n3,c\n", key="id")
    own.path.write_text(wider := "id,note,v\n1,mine,new\n3,mine too,c\n")
    with pytest.raises(SetRelayError, match=r"since that run, .* has gained the column note"):
        undo(own.path)
    assert own.text == wider
    own.path.write_text("id\n1\n3\n")
    with pytest.raises(SetRelayError, match="no longer has the column v"):
        undo(own.path)
    own.path.write_text("id,v\n1,new\n3,c\n")
    undo(own.path)
    own.path.write_text("id,note,v\n1,mine,new\n")
    assert (counts(undo(own.path)), own.text) == ((1, 0, 1, 0), "id,note,v\n1,mine,old\n2,,gone\n")
