"""The part of a plan that mends how many copies of a row a source holds."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from party_client.index.base import Index, hashes_of, held_among
from party_client.index.copies import copy_of, number_of, original
from party_client.plan.plan import Plan


@dataclass(frozen=True)
class CountPlan:
    """`copies` adds and removes numbered copies. For the source, that comes to `counts` of rows.

    `rows` has, for each of those copies, the row in `counts` or in the edits that brings it about.
    """

    copies: Plan = field(default_factory=Plan)
    counts: Mapping[bytes, int] = field(default_factory=dict)
    rows: Mapping[bytes, bytes] = field(default_factory=dict)

    def shown_with(self, plan: Plan) -> Plan:
        """Both as one plan of rows, which has a row once for each copy."""
        if self.copies == Plan():
            return plan
        going = Counter(self.rows[copy] for copy in self.copies.remove)
        coming = Counter(self.rows[copy] for copy in self.copies.add)
        updates = list(plan.update)
        for old, new in plan.update:
            both = min(going[old], coming[old] + coming[new])
            updates += [(old, new)] * both
            going[old] -= both
            coming[new] += coming.pop(old, 0) - both
        return Plan(
            [*plan.add, *coming.elements()],
            sorted([*plan.remove, *going.elements()]),
            sorted(updates),
            plan.conflicts,
            [*plan.split, *(replace(each, item=original(each.item)) for each in self.copies.split)],
        )


def count_plan(copies: Plan, plan: Plan, index: Index) -> CountPlan:
    """Joins what a policy chose for the `copies` to its `plan` for their first copies.

    A row that is removed or updated takes all its copies along. Those of a row that is undecided
    or kept out are left as they are.
    """
    added, removed = _by_row(copies.add, index), _by_row(copies.remove, index)
    counts, rows = dict[bytes, int](), dict[bytes, bytes]()
    for hash_, old in _by_hash(list(plan.edits), index).items():
        rows |= dict.fromkeys(removed.pop(hash_, ()), old)
    repeated = held_among(index, (copy_of(old, 2) for old, _ in plan.update))
    going = Counter(rows.values())
    new_hashes = hashes_of((new for _, new in plan.update), index)
    for (old, new), hash_ in zip(plan.update, new_hashes, strict=True):
        coming = added.pop(hash_, [])
        is_even = coming and len(coming) == going[old]
        rows |= dict.fromkeys(coming, old if is_even else new)
        if not is_even and (coming or copy_of(old, 2) in repeated):
            counts[new] = 1 + len(coming)

    changing = removed | added
    firsts = {hash_: original(some[0]) for hash_, some in changing.items()}
    lasts = {hash_: min(map(number_of, some)) - 1 for hash_, some in changing.items()}
    held = held_among(index, [*firsts.values(), *map(copy_of, firsts.values(), lasts.values())])
    undecided = [*plan.split, *(each for c in plan.conflicts for each in c.versions)]
    untouched = set(hashes_of([*plan.edits, *(each.item for each in undecided)], index))
    new_rows = _by_hash(plan.add, index) if added else {}
    for hash_, row in firsts.items():
        some, last = changing[hash_], lasts[hash_]
        # A copy's number is another party's word, so it must follow one that is held here.
        has_last = last == 1 or copy_of(row, last) in held
        if has_last and hash_ not in untouched and (row in held or hash_ in new_rows):
            counts[row] = last + len(some) * (hash_ in added)
            rows |= dict.fromkeys(some, row)
    add, remove = ([copy for copy in some if copy in rows] for some in (copies.add, copies.remove))
    return CountPlan(Plan(add, remove, split=copies.split), counts, rows)


def _by_row(copies: list[bytes], index: Index) -> dict[bytes, list[bytes]]:
    """The copies under their row's hash, since a normalized row has many spellings."""
    groups = defaultdict(list)
    for hash_, copy in zip(hashes_of(map(original, copies), index), copies, strict=True):
        groups[hash_].append(copy)
    return dict(groups)


def _by_hash(items: list[bytes], index: Index) -> dict[bytes, bytes]:
    return dict(zip(hashes_of(items, index), items, strict=True))
