import asyncio
import operator

import pytest
from hypothesis import given
from hypothesis import strategies as st

from party_client import ItemSet, reconcile, reconcile_blocking
from party_client.index.base import WHOLE
from party_client.index.batches import batches_of
from party_client.index.item_set import index_for_round
from party_client.index.local import LocalIndex
from party_client.meeting.relay.sketching import opening
from relay_server import run_relay
from setrelay import kernel
from setrelay.algebra.keys import first_salt
from setrelay.protocol import codec
from tests.support.inputs import X, Y
from tests.support.sockets import together
from tests.support.truth import check_result, numbered

ITEMS = st.sampled_from([X, Y, b"", b"a", b"b", b"c"])
SALT = first_salt("collide")


@given(st.lists(ITEMS), st.lists(st.dictionaries(ITEMS, st.booleans()), max_size=6))
def test_it_equals_an_index_made_afresh(first, steps):
    items, plain = ItemSet(first), set(first)
    for changes in [{}, *steps]:
        for item, wanted in changes.items():
            for each in (items, plain):
                (each.add if wanted else each.discard)(item)
        live, fresh = index_for_round(items, SALT, None), LocalIndex(batches_of(plain), SALT)
        ours = opening(live, None, 0)
        assert codec.encode(ours) == codec.encode(opening(fresh, None, 0))
        assert (sorted(items), len(items)) == (sorted(plain), len(plain))
        assert [item in items for item in (X, Y, b"a")] == [item in plain for item in (X, Y, b"a")]


def test_a_round_keeps_the_set_that_it_began_with():
    items = ItemSet(["a", "b"])
    index = index_for_round(items, SALT, None)
    items.remove("a")
    assert list(items) == [b"b"]
    assert sorted(index.items(index.shard_keys(0, WHOLE))) == [b"a", b"b"]
    with pytest.raises(KeyError):
        items.remove("a")


def test_removed_items_do_not_pile_up():
    items = ItemSet()
    for generation in range(6):
        for item in items:
            items.discard(item)
        items.update(numbered(f"g{generation}", 5000))
        assert set(items) == numbered(f"g{generation}", 5000)
    assert items._current().removed() <= 10_000


@pytest.mark.parametrize("options", [{}, {"capacity": 700}, {"secret": b"s"}])
async def test_later_rounds_touch_only_what_changed(options, monkeypatch):
    sets = {name: numbered("base", 50_000) for name in "ab"}
    kept, seen = {name: ItemSet(items) for name, items in sets.items()}, []
    hash_items, evaluate = kernel.hash_items, kernel.evaluate

    def counted_hashes(salt, data, starts, ends):
        seen.append(len(starts))
        return hash_items(salt, data, starts, ends)

    def counted_values(keys, begins, ends, start, stop):
        seen.append(int((ends - begins).sum()))
        return evaluate(keys, begins, ends, start, stop)

    monkeypatch.setattr(kernel, "hash_items", counted_hashes)
    monkeypatch.setattr(kernel, "evaluate", counted_values)
    async with run_relay() as relay:
        for number in range(3):
            seen.clear()
            for result in await together(relay.url, kept, **options):
                check_result(result, sets)
            assert (sum(seen) < 20_000) == bool(number)
            for name, gone in zip("ab", (sorted(sets["a"])[:30], []), strict=True):
                sets[name] = sets[name] - set(gone) | numbered(f"{name}{number}", 70)
                kept[name].update(numbered(f"{name}{number}", 70))
                for item in gone:
                    kept[name].discard(item)


async def test_a_collision_and_then_another_group():
    sets = {"a": [X, b"z"], "b": [Y]}
    kept = {name: ItemSet(items) for name, items in sets.items()}
    async with run_relay() as relay:
        for group in ("collide", "collide", "other"):
            for result in await together(relay.url, kept, group):
                check_result(result, sets)


def test_the_blocking_twin(relay):
    where = {"relay": relay.url, "group": "g", "name": "a", "parties": 1}

    async def inside_a_loop():
        return reconcile_blocking(["x", "y"], **where), await reconcile([], **where)

    assert reconcile_blocking(["x"], **where).union == 1
    assert [result.union for result in asyncio.run(inside_a_loop())] == [2, 0]


@given(*[st.sets(st.text("abcé", max_size=2))] * 2)
def test_it_is_a_mutable_set(ours, theirs):
    def encoded(texts):
        return {text.encode() for text in texts}

    for other in (theirs, encoded(theirs), ItemSet(theirs)):
        for name in ("eq", "le", "lt", "ge", "gt"):
            assert getattr(operator, name)(ItemSet(ours), other) == getattr(operator, name)(
                ours, theirs
            )
        for name in ("and_", "or_", "sub", "xor", "iand", "ior", "isub", "ixor"):
            got = getattr(operator, name)(ItemSet(ours), other)
            assert isinstance(got, ItemSet)
            assert set(got) == encoded(getattr(operator, name)(set(ours), theirs))
    items = ItemSet(ours | {"x"})
    copy = items.copy()
    assert items.pop() not in items
    items.clear()
    assert (len(items), len(copy), 5 in copy, {copy: 1}[copy]) == (0, len(ours) + 1, False, 1)
