"""The library refuses what it would misread, and changes no setting of its process."""

import csv
import resource

import pytest

import setrelay
from party_client.index.local import LocalIndex
from party_client.run import memory_limit
from setrelay import ItemSet, SetRelayError
from setrelay.protocol.limits import MAX_ITEM


class Series:
    def __iter__(self):
        return iter(["id", "price"])

    def __arrow_c_stream__(self):
        raise NotImplementedError


class Frame(Series):
    """Like those of pandas, it iterates over the names of its columns."""

    columns = ("id", "price")


def reconcile(items):
    """It takes the items in, and then refuses the URL."""
    with pytest.raises(SetRelayError) as caught:
        setrelay.reconcile_blocking(items, relay="ftp://127.0.0.1", group="g", parties=2)
    if "data frame" in caught.value.cause:
        raise caught.value


TAKERS = pytest.mark.parametrize(
    "take",
    [reconcile, ItemSet, lambda items: ItemSet().update(items), lambda i: ItemSet().__ior__(i)],
    ids=["reconcile", "ItemSet", "update", "or"],
)


@TAKERS
def test_a_data_frame_is_refused_and_a_series_is_not(take):
    with pytest.raises(SetRelayError, match="data frame"):
        take(Frame())
    take(Series())


@TAKERS
def test_a_mapping_warns_that_only_its_keys_count(take, recwarn):
    take({"k": "1"}.keys())
    assert not [each for each in recwarn if "keys" in str(each.message)]
    with pytest.warns(RuntimeWarning, match="only its keys"):
        take({"k": "1"})


def test_an_item_over_the_limit_is_refused_at_once():
    items, large = ItemSet(["old"]), bytes(MAX_ITEM + 1)
    items.add("new")
    items.discard("old")
    with pytest.raises(SetRelayError, match="over the limit"):
        items.add(large)
    items.discard(large)
    items -= {large}
    assert (large in items, set(items)) == (False, {b"new"})


def test_an_error_loses_no_pending_change(monkeypatch):
    items = ItemSet(["old", "kept"])
    items.update(["new", "brief"])
    items.discard("old")

    def fail(index, changes):
        items.discard("brief")
        raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(LocalIndex, "changed", fail)
        len(items)
    assert set(items) == {b"new", b"kept"}


def test_no_limit_of_the_process_is_changed(tmp_path, monkeypatch):
    def limits():
        return resource.getrlimit(resource.RLIMIT_DATA), csv.field_size_limit()

    (container := tmp_path / "memory.max").write_text(str(1 << 40))
    monkeypatch.setattr(memory_limit, "_CONTROL_GROUPS", [container])
    paths = [tmp_path / name for name in ("a.csv", "b.csv")]
    for path in paths:
        path.write_text(f"id,v\n1,{'x' * 200_000}\n")
    usual = csv.field_size_limit(1000)
    try:
        before, seen = limits(), set()
        setrelay.diff(paths, progress=lambda text: seen.add(limits()))
        assert seen | {limits()} == {before}
    finally:
        csv.field_size_limit(usual)
