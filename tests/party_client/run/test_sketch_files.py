import dataclasses
from random import Random

import numpy as np
import pytest

from party_client.observer import Observer
from party_client.options import SourceOptions
from party_client.run.sketch_files import OwnSet, decode, merge
from setrelay.errors import CapacityExceeded, InputError
from setrelay.protocol.sketch_file import SketchFile, merge_files
from tests.support.processes import write_lines
from tests.support.truth import drifted

SETS = drifted(1, "abcde", 300, own=4, lost=4)


def sketched(folder, name, items=None, group="g", capacity=40, normalize=None):
    path = write_lines(folder / name, SETS[name] if items is None else items)
    own = OwnSet(str(path), name, None, SourceOptions(normalize=normalize), Observer())
    return f"{name}.sketch", own.sketch(group, capacity)[0]


def test_neither_order_nor_overlap_matters(tmp_path):
    files = [sketched(tmp_path, name) for name in SETS]
    parts = [("x", merge_files(files[2:])), ("y", merge_files(files[3::-1])), files[0]]
    reread = [(name, SketchFile.from_bytes(file.to_bytes(), name)) for name, file in parts]
    assert merge_files(reread).to_bytes() == merge_files(files).to_bytes()


@pytest.mark.parametrize(
    ("name", "other", "phrase"),
    [
        ("b", {"group": "h"}, "of the group 'h'"),
        ("b", {"capacity": 41}, "--capacity"),
        ("b", {"normalize": "trim"}, "--normalize"),
        ("a", {"items": {b"x"}}, "another set under the name 'a'"),
    ],
)
def test_mismatched_files(tmp_path, name, other, phrase):
    with pytest.raises(InputError, match=phrase):
        merge_files([sketched(tmp_path, "a"), sketched(tmp_path, name, **other)])


def test_overfull_files(tmp_path):
    with pytest.raises(CapacityExceeded, match="larger --capacity"):
        merge_files([sketched(tmp_path, name, capacity=20) for name in SETS])


def test_damage_of_any_byte_is_noticed(tmp_path):
    file = sketched(tmp_path, "a")[1]
    data = file.to_bytes()
    unsound = dataclasses.replace(file.named, owned=np.ones(1, np.uint64))
    broken = [dataclasses.replace(file, named=unsound).to_bytes(), data + b"\n"]
    for place in range(len(data)):
        broken += [data[:place], data[:place] + bytes([data[place] ^ 2]) + data[place + 1 :]]
    for each in broken:
        with pytest.raises(InputError, match=r"not a sketch file|damaged|format version 3"):
            SketchFile.from_bytes(each, "f")


# In the group "local" these have one key.
X, Y = b"bdfmannaigoadcda", b"fijegchamifdmpca"


def saved(folder, sets, group="local"):
    for name, items in sets.items():
        file = sketched(folder, name, {b"common", *items}, group)[1]
        (folder / f"{name}.sketch").write_bytes(file.to_bytes())
    return [folder / f"{name}.sketch" for name in sets]


def decoded(summary, name):
    source = str(summary.with_name(name))
    return decode(summary, OwnSet(source, name, None, SourceOptions(), Observer()))


@pytest.mark.parametrize(
    "sets",
    [
        {"a": [X], "b": [Y]},
        {"a": [X, Y], "b": [X]},
        {"a": [X, Y, b"1"], "b": [X, b"2"]},
        {"a": [X, Y], "b": []},
        {"a": [b"1"], "b": [X, b"2"], "c": [Y, b"2"]},
    ],
    ids=["alone", "with a common item", "among others", "in one set", "beside a third set"],
)
def test_merging_notices_items_that_share_a_key(tmp_path, sets):
    with pytest.raises(InputError, match="another --group"):
        merge(saved(tmp_path, sets), tmp_path / "all")
    assert not (tmp_path / "all").exists()
    merged = merge(saved(tmp_path, sets, "another"), tmp_path / "all")
    each = list(map(set, sets.values()))
    assert len(merged.owned) == len(set.union(*each) - set.intersection(*each))


@pytest.mark.parametrize("more", [[], [b"1", b"2"]])
def test_decoding_notices_them_exactly_if_it_lacks_nothing(tmp_path, more):
    _, theirs = saved(tmp_path, {"a": [X, *more], "b": [Y]})
    with pytest.raises(InputError, match="share a key"):
        decoded(theirs, "a")


def test_a_summary_that_was_merged_unchecked(tmp_path):
    sets = {"a": {X}, "b": {X}, "c": {Y}}
    files = [sketched(tmp_path, name, items, "local") for name, items in sets.items()]
    (tmp_path / "all").write_bytes(merge_files(files).to_bytes())
    with pytest.raises(InputError, match="share a key"):
        decoded(tmp_path / "all", "a")


@pytest.mark.parametrize("seed", range(20))
def test_no_false_alarm_however_the_files_are_merged(tmp_path, seed):
    random = Random(seed)
    items = [b"%d" % number for number in range(random.randint(1, 8))]
    sets = {name: {X, Y, *(item for item in items if random.random() < 0.5)} for name in "abcde"}
    paths = saved(tmp_path, sets)
    for step in range(4):
        merge(random.sample(paths, random.randint(1, 3)), tmp_path / str(step))
        paths.append(tmp_path / str(step))
        assert decoded(paths[-1], name := random.choice("abcde")).party == name
    difference = set.union(*sets.values()) - set.intersection(*sets.values())
    assert len(merge(paths, tmp_path / "all").owned) == len(difference)
