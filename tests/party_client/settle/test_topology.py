"""Who follows whom, and what each must await."""

import pytest

from party_client.settle.topology import Topology
from party_client.sources.replication import Replication, slot_name
from party_client.sources.tables.mysql.gtids import applied_through, gtid_set

SLOT = slot_name("sub")


def test_a_chain_whose_slots_have_one_name():
    states = {
        "main": Replication(writes={SLOT: 9000}),
        "middle": Replication(writes={SLOT: 50}, applies={SLOT: 8990}),
        "last": Replication(applies={SLOT: 40}),
    }
    topology = Topology(states)
    assert (topology.upstream("middle"), topology.upstream("last")) == ({"main"}, {"middle"})
    assert (topology.roots, topology.depth, topology.needs_time) == (["main"], 2, False)
    assert topology.fence("last", states) == {SLOT: 50}


@pytest.mark.parametrize(("log", "fence"), [("wal", {"wal": 7}), (SLOT, {})])
def test_siblings_await_each_other_only_on_a_log_that_they_share(log, fence):
    states = {"a": Replication(applies={log: 7}), "b": Replication(applies={log: 3})}
    topology = Topology(states)
    assert (topology.fence("b", states), topology.is_linked("b")) == (fence, True)
    assert topology.is_fenced("b") == (not topology.needs_time) == bool(fence)


def test_a_log_with_no_positions_links_but_does_not_fence():
    topology = Topology({"a": Replication({"log": None}), "b": Replication({}, {"log": None})})
    assert (topology.is_linked("b"), topology.is_fenced("b")) == (True, False)


def test_logs_beyond_those_that_fit_in_a_note_may_be_anyones():
    many = Replication.unpacked(Replication({f"log{n}": n for n in range(500)}).packed())
    topology = Topology({"a": many, "b": Replication(applies={"log499": 1})})
    assert (topology.is_linked("b"), topology.is_fenced("b")) == (True, False)


@pytest.mark.parametrize(
    ("executed", "retrieved", "through"),
    [("1-9", "5-9", 9), ("1-6:8-9", "5-12", 6), ("3-4:7-9", "8-9", 9), ("1-4", "5", 4)],
)
def test_a_gtid_that_is_still_to_be_applied_holds_the_position_back(executed, retrieved, through):
    sets = (gtid_set(f"AB:{own}:tag:99,\ncd:1")["ab"] for own in (executed, retrieved))
    assert applied_through(*sets) == through
