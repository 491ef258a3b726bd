"""Seeded schedules of edits, meetings and crashes under `--policy changes`, judged by plain sets.

The trackers, tombstones and plans are the real ones. Most meetings give their result at once,
and some go through the relay's machine.
"""

import itertools
import random
from collections import Counter

import numpy as np

from party_client.changes.tracker import Tracker
from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.plan.policy import Policy
from party_client.result.differences import Differences
from party_client.result.result import Outcome, Result, Traffic
from party_client.sources.rows.key import RowKey
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.holdings import Holdings, row_of
from setrelay.algebra.items import Items
from setrelay.algebra.keys import first_salt, keys_of
from tests.support.inputs import X, Y
from tests.support.network import run_round

GROUP = "collide"
STEPS = ("before storing", "before the round", "before the plan", "before writing", "after writing")


def key_of(item):
    return item.partition(b",")[0]


class Copy:
    """`buried` are the items that it has had and lost. It is `sure` if its state knows them all."""

    def __init__(self, name, items):
        self.name, self.items, self.memory = name, set(items), None
        self.buried, self.recorded, self.rivals, self.is_sure = set(), set(), [], False

    def save(self, memory):
        self.memory = memory


def results_of(indexes):
    held = {name: set(itertools.chain.from_iterable(i.batches())) for name, i in indexes.items()}
    items = list(set.union(*held.values()) - set.intersection(*held.values()))
    keys = keys_of(Items.of(items).hashes(first_salt(GROUP)))
    items = [items[place] for place in keys.argsort()]
    bits = [
        row_of([n for n, own in enumerate(held.values(), 1) if item in own], 1) for item in items
    ]
    holdings = Holdings(np.sort(keys), np.array(bits, np.uint8).reshape(-1, 1))
    for name, index in indexes.items():
        rows = [row for row, item in enumerate(items) if item not in held[name]]
        cargo = [Cargo(Items.of([items[row] for row in rows]))]
        outcome = Outcome(
            index.salt, list(indexes), [], holdings, index.size, 0, 0, np.array(rows, int), cargo
        )
        yield Result(GROUP, 1, name, Traffic(), 1, outcome)


def results_through_a_relay(sets):
    held = {n: list(itertools.chain.from_iterable(own.batches())) for n, own in sets.items()}
    return [client.result for client in run_round(held, GROUP)]


class Schedule:
    """Every added item or version is new, so what should become of it can be told."""

    def __init__(self, seed):
        self.dice = dice = random.Random(seed)
        self.counts, self._numbers = Counter(), itertools.count()
        self.key = RowKey(["id"], None) if seed % 2 else None
        self.has_relay = seed % 20 < 2
        self.born, self.killed, self.revived, self.adopted = set(), set(), {}, set()
        self.deleted_keys = set()
        first = {self._new() for _ in range(dice.choice([2, 4, 20]))}
        if self.has_relay and not self.key:
            first |= {X, Y}
        self.born |= first
        self.backups = [first]
        self.copies = [Copy(name, first) for name in "abcd"[: dice.randint(2, 4)]]

    def run(self, meetings=8, away=0):
        """The first `away` copies meet no one until the end."""
        dice = self.dice
        self.meet(self.copies)
        for _ in range(meetings):
            for _ in range(dice.randint(0, 4)):
                self._edit(dice.choice(self.copies))
            if len(self.copies) < 5 and dice.random() < 0.1:
                self.counts["newcomer"] += 1
                self.copies.append(Copy(f"new{len(self.copies)}", dice.choice(self.backups)))
            here = self.copies[away:]
            some = dice.sample(here, dice.randint(1, len(here)))
            self.meet(some, {each.name: dice.choice(STEPS) for each in some if dice.random() < 0.2})
            # An item that came and went between two runs was never deleted, as far as anyone knows.
            self.backups.append(set(dice.choice(some).recorded))
        self._finish()
        return self.counts

    def meet(self, copies, crashes=None):
        crashes, trackers, sets = crashes or {}, {}, {}
        self.counts.update(f"crash {step}" for step in crashes.values())
        for copy in copies:
            if crashes.get(copy.name) == STEPS[0]:
                continue
            index = LocalIndex(batches_of(sorted(copy.items)), first_salt(GROUP))
            trackers[copy] = Tracker(index, {}, copy.memory, copy.save)
            offered = index.changed(trackers[copy].offer(is_local=False))
            copy.is_sure, copy.recorded = True, set(copy.items)
            if crashes.get(copy.name) != STEPS[1]:
                sets[copy.name] = offered
        results = (results_through_a_relay if self.has_relay else results_of)(sets) if sets else ()
        for result in results:
            [copy] = [each for each in copies if each.name == result.party]
            if (crash := crashes.get(copy.name)) != STEPS[2]:
                self._apply(copy, trackers[copy], sets[copy.name], result, crash)

    def _apply(self, copy, tracker, own, result, crash):
        differences, deleted = tracker.hear(Differences(result, own), tracker._index)
        plan = Policy("changes").plan(differences, self.key, 0, deleted)
        tracker.before_write(plan)
        if crash == STEPS[3]:
            return
        added, removed = [*plan.add, *(new for _, new in plan.update)], list(plan.edits)
        assert self.killed.issuperset(removed), "an item that no one deleted was removed"
        back = copy.buried.intersection(added) - self.revived.keys() - self.adopted
        assert not back, "a deleted item came back"
        copy.items = copy.items.difference(removed).union(added)
        copy.buried.update(removed)
        copy.is_sure = crash is None
        if self.key:
            assert len(set(map(key_of, copy.items))) == len(copy.items)
        if crash is None:
            tracker.after_write(plan, added, removed)
            copy.recorded = set(copy.items)
            versions = (v.item for conflict in plan.conflicts for v in conflict.versions)
            copy.rivals = [v for v in versions if v not in copy.items and v not in self.killed]
            self.counts["conflict"] += len(plan.conflicts)

    def _new(self, like=None):
        number = next(self._numbers)
        key = key_of(like) if like else b'{"id":%d' % number
        return b'%s,"v":%d}' % (key, number)

    def _edit(self, copy):
        dice = self.dice
        own = sorted(item for item in copy.items if self.revived.get(item, copy) is copy)
        gone = sorted(copy.buried - copy.recorded - self.revived.keys()) if not self.key else []
        kinds = {
            "add": True,
            "delete": own,
            "edit": self.key and own,
            "adopt": copy.rivals,
            "revive": gone,
        }
        # Only what a run has recorded can be seen to go.
        kind = dice.choice([kind for kind in kinds if kinds[kind]]) if copy.is_sure else "add"
        self.counts[kind] += 1
        if kind == "add":
            self._put(copy, self._new())
        elif kind == "delete":
            self._take(copy, item := dice.choice(own))
            self.deleted_keys.add(key_of(item))
        elif kind == "edit":
            self._put(copy, self._new(like=dice.choice(own[:3])))
        elif kind == "adopt":
            self._put(copy, rival := copy.rivals.pop(dice.randrange(len(copy.rivals))))
            self.adopted.add(rival)
        else:
            self._put(copy, item := dice.choice(gone))
            self.revived[item] = copy
            self.killed.add(item)

    def _put(self, copy, item):
        for old in [each for each in copy.items if key_of(each) == key_of(item) and each != item]:
            self._take(copy, old)
        copy.items.add(item)
        self.born.add(item)

    def _take(self, copy, item):
        copy.items.remove(item)
        copy.buried.add(item)
        self.killed.add(item)

    def _finish(self):
        wanted = {item for item, copy in self.revived.items() if item in copy.items}
        wanted |= self.born - self.killed
        self.meet(self.copies)
        assert wanted <= set.union(*(copy.items for copy in self.copies)), "an addition was lost"
        for _ in range(3):
            held = sorted(set.union(*(copy.items for copy in self.copies)))
            if all(copy.items == set(held) for copy in self.copies):
                break
            assert self.key, "lines did not converge in one meeting"
            for key, versions in itertools.groupby(held, key_of):
                live = [v for v in versions if v not in self.killed or v in self.adopted]
                for copy in self.copies if len(live) > 1 else ():
                    if any(key_of(item) == key for item in copy.items):
                        self.adopted.add(live[-1])
                        self._put(copy, live[-1])
            self.meet(self.copies)
        [final] = {frozenset(copy.items) for copy in self.copies}
        assert final <= wanted | self.adopted, "a deleted item came back"
        assert set(map(key_of, self.born)) - self.deleted_keys <= set(map(key_of, final))
