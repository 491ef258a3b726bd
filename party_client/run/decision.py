"""One source's plan, and the checks that it must pass before anything is written."""

from collections import Counter
from dataclasses import dataclass

from party_client.changes.tracker import Tracker
from party_client.plan.plan import Plan
from party_client.plan.policy import Policy
from party_client.result.differences import Differences
from party_client.result.proofs import Prover
from party_client.run.reading import Loaded
from party_client.sources.rows.tag import table_of
from setrelay.errors import Refused


@dataclass(frozen=True)
class Decision:
    """A source's plan and what it rests on. A plan that `is_withheld` is shown, and not applied.

    `differences` are the round's `whole` ones, less tombstones and what --recheck has cleared.
    """

    own: Loaded
    whole: Differences
    differences: Differences
    plan: Plan
    tracker: Tracker | None
    prover: Prover | None
    is_withheld: bool

    def check_removals(self, policy: Policy, began: float, has_some_columns: bool) -> None:
        """Raises Refused unless what the plan removes or overwrites may go."""
        own, name, edits = self.own, self.own.source.name, self.plan.edits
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
        losses: dict[str | None, tuple[int, int]] = {None: (len(edits), own.index.size)}
        if own.rows_read:
            going = Counter(map(table_of, edits))
            losses = {table: (going[table], size) for table, size in own.rows_read.items()}
        policy.guard.check(name, losses, policy.evidence(self.whole.result))
