"""Works out, copy by copy, what takes a run back, given what the source holds now."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from party_client.sources.undo_record import Change


class RunCounts:
    """How many copies of each item that a run touched there were `before` it and `after` it."""

    def __init__(self, changes: Sequence[Change]) -> None:
        others: dict[bytes, int] = {}
        for change in changes:
            item = change.new or change.old or b""
            others[item] = min(change.others, others.get(item, change.others))
        self.before, self.after = Counter(others), Counter(others)
        self.before.update(change.old for change in changes if change.old)
        self.after.update(change.new for change in changes if change.new)
        self.items = self.before.keys() | self.after.keys()

    def was_written(self, held: Counter[bytes]) -> bool | None:
        """Whether the source shows the run's write. None if it does so only in part."""
        moves = [
            (self.after[item] - self.before[item]) * (held[item] - self.before[item])
            for item in self.items
            if self.after[item] != self.before[item]
        ]
        if not any(move > 0 for move in moves):
            return False
        return all(move > 0 for move in moves) or None


@dataclass
class Reversal:
    """A run's changes: the `steps` to reverse, and those that are `left`, being edited since.

    A removal whose item is back already is in neither. `add`, `successors` and `counts` say the
    same as `repair` takes it.
    """

    steps: list[Change] = field(default_factory=list)
    left: list[Change] = field(default_factory=list)
    add: list[bytes] = field(default_factory=list)
    successors: dict[bytes, bytes | None] = field(default_factory=dict)
    counts: dict[bytes, int] = field(default_factory=dict)
    going: dict[bytes, int] = field(default_factory=dict)  # the copies that those two take away
    # How each copy that comes back was stored. The first is that of an update, if there is one.
    spellings: dict[bytes, list[bytes | None]] = field(default_factory=dict)


def net_changes(changes: Sequence[Change]) -> list[Change]:
    """The changes, with a copy that the run both wrote and removed taken out of them."""
    removals = Counter((change.table, change.old) for change in changes if change.new is None)
    written = Counter((change.table, change.new) for change in changes)
    unwritten, unremoved, net = removals & written, removals & written, []
    for change in changes:
        item = change.table, change.new or change.old
        if change.new is None and unremoved[item] > 0:
            unremoved[item] -= 1
        elif change.new and unwritten[item] > 0:
            unwritten[item] -= 1
            net += [change._replace(new=None, others=0)] if change.old else []
        else:
            net.append(change)
    return net


def reversal_of(changes: Sequence[Change], held: Counter[bytes]) -> Reversal:
    """The reversal, for a source that has `held` copies of each item.

    It moves no item's count past what it was before the run. It removes only as many copies as the
    run wrote, so any that came since stay.
    """
    reversal, before, wanted = Reversal(), RunCounts(changes).before, held.copy()
    for change in changes:
        old, new = change.old, change.new
        if new and wanted[new] <= before[new]:
            reversal.left.append(change)
            continue
        if old and wanted[old] >= before[old]:
            old = None
        if old or new:
            reversal.steps.append(step := change._replace(old=old))
            apply_steps(wanted, [step])
    _express(reversal, held, wanted)
    return reversal


def apply_steps(held: Counter[bytes], steps: Iterable[Change]) -> None:
    """Count what reversing these changes adds and removes."""
    for step in steps:
        if step.old:
            held[step.old] += 1
        if step.new:
            held[step.new] -= 1


def _express(reversal: Reversal, held: Counter[bytes], wanted: Counter[bytes]) -> None:
    """A successor replaces every copy of an item, so `counts` does what concerns only some."""
    for step in sorted(reversal.steps, key=lambda step: step.new is None):
        if step.old:
            reversal.spellings.setdefault(step.old, []).append(step.spelling)
    # An update or an addition has one spelling, so copies in other ones are left to `counts`.
    mixed = {item for item, ways in reversal.spellings.items() if len(set(ways)) > 1}
    for step in reversal.steps:
        if step.new and not wanted[step.new]:
            old = None if step.old in mixed else step.old
            reversal.successors[step.new] = reversal.successors.get(step.new) or old
    then = held.copy()
    for item, successor in reversal.successors.items():
        then[item] = 0
        if successor:
            then[successor] += held[item]
    missing = Counter({item: count for item, count in wanted.items() if not then[item]})
    for item in mixed & missing.keys():
        missing[item] = then[item] = 1
    for step in reversal.steps:
        if step.old and missing[step.old] > 0:
            missing[step.old] -= 1
            reversal.add.append(step.old)
    reversal.counts = {item: n for item, n in wanted.items() if then[item] not in (0, n)}
    reversal.going = {item: held[item] for item in reversal.successors}
    reversal.going |= {item: max(0, then[item] - n) for item, n in reversal.counts.items()}
