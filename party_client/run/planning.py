"""Makes a source's plan from its differences, and doubts the removals that may rest on nothing."""

from collections.abc import Mapping, Set
from dataclasses import replace

from party_client.index.base import held_among
from party_client.index.copies import is_copy, original
from party_client.observer import Warn
from party_client.plan.counts import CountPlan, count_plan
from party_client.plan.lookalikes import hints_on
from party_client.plan.plan import Plan
from party_client.plan.policy import Policy
from party_client.result.differences import Differences
from party_client.run.decision import Decision
from party_client.run.extensions import COPIES
from party_client.run.notes import Note
from setrelay.text import counted, listing


def planned(
    decision: Decision,
    policy: Policy,
    voters: int,
    deleted: Set[bytes],
    notes: Mapping[str, Note],
    warn: Warn,
) -> Decision:
    """The `decision`, which has no plan yet, with its plan."""
    own, rows, copies = decision.own, decision.differences, Plan()
    if COPIES in (features := rows.result._outcome.features):
        numbered = list(filter(is_copy, rows.items()))
        copies = policy.plan(rows.only(numbered), None, voters, deleted)
        if excluded := rows.index.excluded:
            unwanted = held_among(excluded, map(original, copies.add))
            copies = replace(copies, add=[c for c in copies.add if original(c) not in unwanted])
        rows = rows.without(numbered, own.sets.index(features - {COPIES}))
    plan, held_back = policy.plan(rows, own.key, voters, deleted), 0
    for hint in hints_on(rows, own.description.has_rows):
        warn(hint)
    if removals := len(plan.remove) + len(copies.remove):
        what = f"{counted(removals, 'row')} from {own.source.name}"
        # Under --policy changes, a removal rests on a tombstone, and not on a row's absence.
        judges = {n: note for n, note in notes.items() if policy.truth in (n, None)}
        judges = {} if policy.kind == "changes" else judges
        if hiding := [name for name, note in judges.items() if note.hides_rows]:
            warn(
                f"not removing {what}, since row-level security may hide them in "
                f"{listing(hiding)}. Connect there as a user with BYPASSRLS."
            )
            plan, copies, held_back = replace(plan, remove=[]), replace(copies, remove=[]), removals
        elif views := [name for name, note in judges.items() if note.is_view]:
            warn(
                f"the plan removes {what} on the word of {listing(views)}, which is a view: "
                "its table may have more rows"
            )
        is_keyless_vote = policy.kind == "majority" and own.description.has_rows and not own.key
        if is_keyless_vote and _has_outvoted_rivals(rows, voters):
            warn(
                "without a key, a row that each party holds in another version has no majority, "
                "and is removed from all. Give --key, so that it is left as undecided."
            )
    counts = (
        count_plan(copies, plan, decision.differences.index) if COPIES in features else CountPlan()
    )
    return replace(decision, rows=rows, plan=plan, counts=counts, held_back=held_back)


def _has_outvoted_rivals(rows: Differences, voters: int) -> bool:
    """Whether the rows that lose the vote are held by a majority of the parties between them."""
    holders = (entry.holders or () for entry in rows.entries)
    return 2 * len({name for some in holders if 2 * len(some) < voters for name in some}) > voters
