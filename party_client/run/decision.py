"""One source's plan, and the checks that it must pass before anything is written."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from party_client.changes.tracker import Tracker
from party_client.index.copies import original
from party_client.plan.conflicts import Conflict
from party_client.plan.counts import CountPlan
from party_client.plan.plan import Plan
from party_client.plan.policy import Policy
from party_client.result.differences import Differences
from party_client.result.proofs import Prover
from party_client.run.extensions import COPIES
from party_client.run.reading import Loaded
from party_client.sources.base import Skipped
from party_client.sources.edits import Finder
from party_client.sources.rows.tag import table_of
from setrelay.algebra.items import Items
from setrelay.errors import Refused


@dataclass(frozen=True)
class Decision:
    """A source's plan and what it rests on. A plan that `is_withheld` is shown, and not applied.

    `differences` are the round's `whole` ones, less tombstones and what --recheck has cleared.
    `rows` is the part of them that `plan` is for, and `counts` is for the numbered copies.
    """

    own: Loaded
    whole: Differences
    differences: Differences
    rows: Differences
    tracker: Tracker | None
    skipped: Sequence[Skipped]
    plan: Plan = field(default_factory=Plan)
    counts: CountPlan = field(default_factory=CountPlan)
    prover: Prover | None = None
    held_back: int = 0
    is_withheld: bool = False
    unsettled: Sequence[Conflict] = ()
    follows_party: bool = False

    @property
    def has_work(self) -> bool:
        return bool(self.plan.add or self.plan.edits or self.counts.counts) and not self.is_withheld

    @property
    def losses(self) -> list[bytes]:
        """The rows and the copies that would be removed or overwritten."""
        return [*self.plan.edits, *self.counts.copies.remove]

    def repeats_of(self, items: Collection[bytes]) -> list[bytes]:
        """The further copies of these items that the source holds, each as the item."""
        distinct = self.own.sets.distinct
        if not (items and distinct.duplicates):
            return []
        finder = Finder(items, distinct.hashes)
        rows = (Items.of(list(map(original, batch))) for batch in distinct.copies())
        return [item for batch in rows for item in finder.find(batch).values()]

    def check_removals(self, policy: Policy, began: float, has_some_columns: bool) -> None:
        """Raises Refused unless what the plan removes or overwrites may go."""
        own, name, edits = self.own, self.own.source.name, self.losses
        if not edits or self.is_withheld:
            return
        if has_some_columns and own.key is None:
            raise Refused(
                f"under --columns, nothing tells the rows of {name} apart",
                "Nothing was written. Put a unique key among the columns, and give it as --key.",
            )
        if self.prover:
            witnesses = [policy.truth] if policy.truth else self.whole.result.parties
            self.prover.check(self.whole, witnesses, began)
        size = own.as_whole(self.differences.result).size
        if own.description.counts_copies and COPIES not in self.whole.result._outcome.features:
            # A row takes its copies along, even if the round has not counted them.
            edits, size = edits + self.repeats_of(edits), size + own.sets.distinct.duplicates
        losses: dict[str | None, tuple[int, int]] = {None: (len(edits), size)}
        if own.rows_read:
            going = Counter(map(table_of, edits))
            losses = {table: (going[table], size) for table, size in own.rows_read.items()}
        policy.guard.check(name, losses, policy.evidence(own.as_whole(self.whole.result)))
