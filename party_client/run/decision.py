"""One source's plan, and what may stand in its way."""

from collections import Counter
from collections.abc import Set
from dataclasses import dataclass, replace

from party_client.changes.tracker import Tracker
from party_client.index.local import Index
from party_client.meeting.membership import Membership
from party_client.observer import Warn
from party_client.plan.lookalikes import hints_on
from party_client.plan.plan import Plan
from party_client.plan.recheck import Sighting, lasting
from party_client.plan.rule import Rule
from party_client.result.differences import as_compared
from party_client.result.proofs import check_proofs
from party_client.result.result import Result
from party_client.run.reading import Loaded, file_format
from party_client.sources.rows import tag_for, tag_of
from setrelay.errors import Refused
from setrelay.text import listing, printable


@dataclass(frozen=True)
class Decision:
    """`result` is what counts of the `whole` round's. A plan that `is_withheld` is not applied."""

    own: Loaded
    whole: Result
    result: Result
    index: Index
    plan: Plan
    tracker: Tracker | None = None
    is_withheld: bool = False


def decide(
    own: Loaded,
    whole: Result,
    rule: Rule,
    voters: int,
    before: Set[Sighting] | None,
    warn: Warn,
    tracker: Tracker | None = None,
) -> Decision:
    """With what was sighted `before`, only the differences that have lasted count."""
    assert own.source
    index = as_compared(whole, own.index)
    result = whole if before is None else lasting(whole, index, own.key, before)
    result, deleted = tracker.hear(result) if tracker else (result, set[bytes]())
    decision = Decision(own, whole, result, index, Plan(), tracker)
    if rule.truth is not None and rule.truth not in result.parties:
        warn(
            f"the source of truth, {printable(rule.truth, 60)}, is not among this round's parties "
            f"({listing(result.parties)}), so nothing is planned"
        )
        return replace(decision, is_withheld=True)
    plan = rule.plan(result, index, own.key, voters, deleted)
    for hint in hints_on(result, index, file_format(own.source) != "lines"):
        warn(hint)
    if result.replayed:
        warn(
            f"this is the result of round {result.round}, which an earlier run of this party did "
            f"not finish{', and too old to remove anything by' * bool(plan.edits)}; "
            "run again to meet the others afresh"
        )
    return replace(decision, plan=plan, is_withheld=result.replayed and bool(plan.edits))


def check_removals(
    decision: Decision, rule: Rule, membership: Membership, began: float, some_columns: bool
) -> None:
    """Raises Refused unless what the plan removes or overwrites may go."""
    own, edits = decision.own, decision.plan.edits
    if not edits or decision.is_withheld:
        return
    if some_columns and own.key is None:
        raise Refused(
            f"under --columns, nothing tells the rows of {own.name} apart",
            "Nothing was written. Put a unique key among the columns, and give it as --key.",
        )
    if membership.secret:
        witnesses = [rule.truth] if rule.truth else decision.whole.parties
        terms = membership.with_settings(own.settings)
        check_proofs(
            decision.whole, as_compared(decision.whole, own.offered), terms, witnesses, began
        )
    losses: dict[str | None, tuple[int, int]] = {None: (len(edits), own.index.size)}
    if own.source and own.source.table_keys:
        going, tags = Counter(map(tag_of, edits)), {t: tag_for(t) for t in own.source.table_keys}
        losses = {t: (going[tag], own.rows_by_tag.get(tag, 0)) for t, tag in tags.items()}
    rule.guard.check(own.name, losses, rule.what_was_seen(decision.whole))
