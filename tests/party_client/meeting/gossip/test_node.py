import itertools
import os
import random

import pytest

from benchmarks.rigs.mesh import Mesh
from party_client.meeting.gossip import item_pool
from party_client.meeting.gossip.messages import MESSAGE, State
from party_client.meeting.gossip.node import BadNeighbour
from party_client.meeting.gossip.status import timeout_error
from party_client.result.differences import Differences
from party_client.result.result import missing_items
from setrelay.errors import CapacityExceeded, InputError, LimitExceeded, Refused
from setrelay.protocol import codec
from setrelay.protocol.limits import Limits
from tests.support.gossip import check_mesh, line, membership, run
from tests.support.inputs import X, Y
from tests.support.marks import slow
from tests.support.truth import drifted, numbered

SETS = drifted(1, "abc", 400, own=30, lost=30)


@pytest.mark.parametrize("terms", [{}, {"capacity": 200}, {"secret": b"s"}])
@pytest.mark.parametrize("layout", ["cab", "-b--c-a-"])
def test_a_line(layout, terms):
    run(mesh := line(layout, SETS, **terms))
    check_mesh(mesh, SETS)


@pytest.mark.parametrize("sets", [[[], [b"a"], [b"a", b"b"]], [[], []], [[b"a"]], [[b""], []]])
def test_edge_sets(sets):
    sets = dict(zip("abc", sets, strict=False))
    run(mesh := line(sets, sets))
    check_mesh(mesh, sets)


@pytest.mark.slow
def test_a_large_difference_grows_the_sketch_by_shards():
    sets = drifted(2, "abc", 60_000, own=25_000, lost=100) | {"d": set()}
    run(mesh := line("a-bcd", sets))
    check_mesh(mesh, sets)
    assert len({node.view.level for node in mesh.nodes.values()}) == 1


@pytest.mark.parametrize("sets", [[[X], [Y]], [[X, Y], []], [[X], [Y], []]])
def test_two_items_on_one_key_both_arrive(sets):
    sets = dict(zip("abc", sets, strict=False))
    run(mesh := line("-".join(sets), sets, group="collide"))
    check_mesh(mesh, sets)
    assert mesh.nodes[0].view.attempt == 1


def test_every_party_hears_that_the_capacity_is_too_small():
    run(mesh := line("a-bc", SETS, capacity=150))
    for number in (0, 2, 3):
        with pytest.raises(CapacityExceeded, match="capacity of 150"):
            mesh.nodes[number].result()


def test_a_message_is_tiny_when_there_is_no_news():
    mesh = line("a-b", SETS)
    run(mesh, lambda: mesh.nodes[0].rounds == 30)
    assert all(len(node.view.rumour.starts) == 2 for node in mesh.nodes.values())
    assert max(len(frame) for node in mesh.nodes.values() for _, frame in node.round()) < 60
    assert "heard from 2 of 3 parties: a, b" in timeout_error(mesh.nodes[0]).cause


def test_a_forwarder_cannot_read_sealed_items():
    run(mesh := line("a-bc", SETS, secret=b"s"))
    pool = mesh.nodes[1].ending.pool
    assert pool.lacking == 0
    assert not any(b"base-" in item for item in pool._items)


@pytest.mark.parametrize(
    "seed", [n if n < 20 else slow(n) for n in range(int(os.environ.get("SCHEDULES", 60)))]
)
def test_losses_partitions_and_restarts(seed):
    dice = random.Random(seed)
    names = "abcde"[: dice.randint(2, 5)]
    sets = drifted(seed, names, 150, own=dice.choice([0, 2, 25]), lost=dice.choice([0, 3]))
    layout = [*names, *"-" * dice.randrange(4)]
    dice.shuffle(layout)
    terms = dice.choice([{}, {}, {"capacity": 200}])
    mesh = line(layout, sets, seed, loss=dice.choice([0, 0.2]), **terms)
    for a, b in itertools.combinations(mesh.nodes, 2):
        if b > a + 1 and dice.random() < 0.2:
            mesh.join(a, b)

    cut = []
    for step in range(dice.randrange(40)):
        mesh.round()
        if any(node.decided for node in mesh.nodes.values()):
            break
        number = dice.randrange(len(layout))
        name, ending = layout[number], mesh.nodes[number].ending
        # Once a party has voted the others may finish, and its rerun belongs to the next run.
        voted = name in sets and ending and not ending.pool.lacking
        if dice.random() < 0.15 and not voted:
            if name in sets and dice.random() < 0.5:
                sets[name] = sets[name] | {b"new-%d" % step}
            own = terms if name in sets else {}
            mesh.start(number, membership(name, len(sets), **own), sets.get(name))
        elif dice.random() < 0.1 and mesh.edges:
            cut.append(dice.choice(sorted(map(sorted, mesh.edges))))
            mesh.cut(*cut[-1])
    for edge in cut:
        mesh.join(*edge)
    run(mesh, lambda: all(n.decided for n in mesh.nodes.values() if n.view.role.items))
    check_mesh(mesh, sets)


@pytest.mark.parametrize("straggler", range(4))
def test_a_straggler_does_not_confuse_the_next_run(straggler):
    layout = "a-bc"
    run(mesh := line(layout, SETS))
    first = mesh.nodes[straggler]
    sets = {name: items | numbered(f"again-{name}", 3) for name, items in SETS.items()}
    for number, name in sorted(enumerate(layout), key=lambda pair: pair[1]):
        if number != straggler:
            mesh.start(number, membership(name, 3), sets.get(name))
            if layout[straggler] != "-":
                for _ in range(10):
                    mesh.round()
                assert name == "-" or not mesh.nodes[number].decided
    if layout[straggler] != "-":
        assert first.result().union == len(set.union(*SETS.values()))
        assert not mesh.nodes[1].decided
        mesh.start(straggler, membership(layout[straggler], 3), sets[layout[straggler]])
    run(mesh)
    check_mesh(mesh, sets)


@pytest.mark.parametrize(
    ("terms", "named"), [({"secret": b"s"}, "secret"), ({"capacity": 9}, "--capacity")]
)
def test_a_newcomer_with_other_terms_is_refused_and_can_try_again(terms, named):
    mesh = line("ab-", SETS)
    run(mesh, lambda: mesh.nodes[0].rounds == 20)
    mesh.start(3, membership("c", 3, **terms), SETS["c"])
    mesh.join(2, 3)
    with pytest.raises(Refused, match=named):
        run(mesh)
    mesh.start(3, membership("c", 3), SETS["c"])
    run(mesh)
    check_mesh(mesh, SETS)


def test_a_name_used_twice_ends_the_older_party():
    with pytest.raises(Refused, match="another party named 'a'"):
        run(line("aab", SETS))


def test_more_parties_than_declared():
    mesh = Mesh(0)
    for number, name in enumerate("abcd"):
        mesh.start(number, membership(name, 3), [b"x"])
    mesh.join(0, 1)
    mesh.join(2, 3)
    run(mesh, lambda: mesh.nodes[0].rounds == 3)
    mesh.join(1, 2)
    with pytest.raises(InputError, match="more than 3 parties"):
        run(mesh)


@pytest.mark.parametrize("limit", ["max_difference", "max_item", "max_transfer"])
def test_limits(limit):
    with pytest.raises(LimitExceeded, match=limit.replace("_", "-")):
        run(line("abc", SETS, limits=Limits(**{limit: 3})))


@pytest.mark.parametrize(
    "change",
    [
        {"names": ["b", "b"]},
        {"names": []},
        {"values": b""},
        {"owned": bytes(8)},
        {"overfull": True},
    ],
)
def test_nonsense_costs_only_the_link(change):
    mesh = line("abc", SETS)
    state = codec.decode(MESSAGE, mesh.nodes[0].round()[1][1])
    rumour = type(state.rumour).model_validate(state.rumour.model_dump() | change)
    with pytest.raises(BadNeighbour):
        mesh.nodes[1].hear(0, codec.encode(State(**vars(state) | {"rumour": rumour})), 1)
    mesh.cut(0, 1)
    mesh.join(0, 1)
    run(mesh)
    check_mesh(mesh, SETS)


@pytest.mark.parametrize("terms", [{}, {"secret": b"s"}], ids=str)
@pytest.mark.parametrize("loss", [0, 0.1])
def test_items_keep_their_holders_order_and_spelling_across_others(monkeypatch, terms, loss):
    for name in ("BYTES_TO_PACK", "PARCEL_BYTES"):
        monkeypatch.setattr(item_pool, name, 500)
    items = [b"%x" % number for number in random.Random(0).sample(range(1 << 60), 300)]
    mesh = line("a-bc", {"a": items, "b": [], "c": []}, loss=loss, **terms)
    mesh.nodes[0].view.index._spell = lambda some: {item: b"!" for item in some if item < b"4"}
    run(mesh)
    result = mesh.nodes[3].result()
    assert missing_items(result) == items
    spellings = Differences(result, mesh.nodes[3].view.index).spellings
    assert spellings == {item: b"!" for item in items if item < b"4"}
